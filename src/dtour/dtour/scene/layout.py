"""How a trajectory is laid out, for the planner and the models alike.

A trajectory ``x`` has H + 1 rows ``[q (4F), o (K), dq (4F), f (3F)]``: a state, then the control
that leads *into* it. ``dq`` is the commanded change of the joint angles (rad), and ``f`` each
finger's force on the object (N, world frame). Row 0 is the measured state, with no control.
"""

from typing import NamedTuple

from dtour.scene.scene import Scene


class Layout(NamedTuple):
    """Where each block of a trajectory row begins; ``q`` begins at 0."""

    o: int
    dq: int  # also the length of a state
    f: int
    width: int

    @classmethod
    def of(cls, scene: Scene) -> "Layout":
        """The layout for a scene's fingers and object."""
        joints, state = len(scene.working), len(scene.working) + scene.object.dof
        return cls(joints, state, state + joints, state + joints + 3 * len(scene.fingers))
