"""What a cost or a constraint is.

A trajectory ``x`` has H + 1 rows ``[q (4F), o (K), dq (4F), f (3F)]``: a state, then the control
that leads *into* it. ``dq`` is the commanded change of the joint angles (rad), and ``f`` each
finger's force on the object (N, world frame). Row 0 is the measured state, with no control.

Step ``t`` (0 to H - 1) takes row ``t`` to row ``t + 1``. A term gives values for each step, and
their derivatives by the state before the step followed by the whole row after it.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from dtour.scene import Mode, Scene
from dtour.scene.kinematics import JOINTS, Kinematics
from dtour.scene.vectors import Array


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


class Term(ABC):
    """``rows`` functions of each step.

    Attributes:
        name: What a failed solve calls it.
        rows: How many values it has per step.
    """

    name: str
    rows: int

    @abstractmethod
    def fill(self, x: Array, kinematics: Kinematics, value: Array, jacobian: Array) -> None:
        """Write ``value`` (rows, H) and ``jacobian`` (rows, H, state + width); both come zeroed."""


class Cost(Term):
    """Adds the sum of its squared values to the objective."""


class Constraint(Term):
    """Keeps its values between two bounds, which may be equal or infinite.

    Attributes:
        lower, upper: Numbers, or arrays that broadcast to (rows, H).
        tolerance: The violation, in the values' unit, beyond which a plan is refused.
    """

    lower: float | Array = 0.0
    upper: float | Array = 0.0
    tolerance: float
    unit: str


def holding(mode: Mode) -> Array:
    """Indices of the fingers that keep contact."""
    return np.flatnonzero(mode)


def resetting(mode: Mode) -> Array:
    """Indices of the fingers that reset."""
    return np.flatnonzero(np.logical_not(mode))


def joints_of(fingers: Array) -> Array:
    """Indices in a state of those fingers' joints."""
    return (JOINTS * fingers[:, None] + np.arange(JOINTS)).ravel()


def last_step_only(horizon: int, bound: float, otherwise: float) -> Array:
    """A bound (H,) that applies to the last step alone."""
    bounds = np.full(horizon, otherwise)
    bounds[-1] = bound
    return bounds
