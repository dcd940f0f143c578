"""The simulator interface, its back ends, and seeded trials."""

from dtour.sim.engines import open_simulator
from dtour.sim.interface import Poke, Reading, Simulator
from dtour.sim.trial import Trial

__all__ = ["Poke", "Reading", "Simulator", "Trial", "open_simulator"]
