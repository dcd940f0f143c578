"""The simulators by name."""

import os
import shutil
from pathlib import Path

from dtour.errors import DtourError
from dtour.scene import Scene
from dtour.sim.bridge import WorkerError, WorkerSimulator
from dtour.sim.interface import Simulator
from dtour.sim.mujoco_sim import MujocoSimulator

DEFAULT_SIMULATOR = "mujoco"
ISAAC_PYTHON = "DTOUR_ISAACGYM_PYTHON"

_FIX = f"set {ISAAC_PYTHON} to a Python 3.8 in which NVIDIA's Isaac Gym Preview 4 is installed"


def open_simulator(name: str, scene: Scene) -> Simulator:
    """Start ``mujoco`` or ``isaacgym`` with a scene."""
    if name == DEFAULT_SIMULATOR:
        return MujocoSimulator(scene)
    if name != "isaacgym":
        raise DtourError(f"no simulator '{name}'; use mujoco or isaacgym")
    if not (python := os.environ.get(ISAAC_PYTHON)):
        raise DtourError(f"Isaac Gym runs under a Python of its own; {_FIX}")
    try:
        path = Path(shutil.which(python) or python).expanduser().absolute()
        return WorkerSimulator(scene, path, "-m", "worker.isaac_gym")
    except WorkerError as error:
        raise DtourError(f"Isaac Gym did not start: {error}; {_FIX}") from None
