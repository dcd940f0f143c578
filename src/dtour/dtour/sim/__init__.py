"""The simulator interface, its back ends, and seeded trials."""

from dtour.sim.interface import Poke, Reading, Simulator
from dtour.sim.trial import Trial

__all__ = ["Poke", "Reading", "Simulator", "Trial"]
