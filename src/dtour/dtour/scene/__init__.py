"""Hand kinematics, objects, signed distances and the task file."""

from dtour.scene.scene import Mode, Scene, State, load_scene

__all__ = ["Mode", "Scene", "State", "load_scene"]
