"""The minimum force, which covers what the model leaves out."""

import numpy as np

from dtour.jit import kernel
from dtour.scene import Mode, Scene
from dtour.scene.kinematics import Kinematics, column
from dtour.scene.vectors import Array, dot, put, scale, vec
from dtour.trajopt.terms import Constraint, Layout, holding


def least_force(scene: Scene, mode: Mode) -> float:
    """f_min, N, for the holding fingers of a mode."""
    planner = scene.config.planner
    return planner.min_force if all(mode) else planner.hold_force


class MinimumForce(Constraint):
    """-f . n >= f_min. It implies the paper's |f| >= f_min, and unlike it is convex in f."""

    name, upper, tolerance, unit = "minimum force", np.inf, 0.1, "N"

    def __init__(self, scene: Scene, mode: Mode) -> None:
        self._fingers, self._at = holding(mode), Layout.of(scene)
        self.rows, self.lower = len(self._fingers), least_force(scene, mode)

    def fill(self, x: Array, kinematics: Kinematics, value: Array, jacobian: Array) -> None:
        _fill(x, kinematics.normal, kinematics.d_normal, self._at, self._fingers, value, jacobian)


@kernel
def _fill(
    x: Array,
    normal: Array,
    d_normal: Array,
    at: Layout,
    fingers: Array,
    value: Array,
    jacobian: Array,
) -> None:
    for row, i in enumerate(fingers):
        force = at.f + 3 * i
        for t in range(value.shape[1]):
            f, n = vec(x[t + 1, force:]), vec(normal[t + 1, i])
            value[row, t] = -dot(f, n)
            put(jacobian[row, t, at.dq + force :], scale(-1.0, n))
            for c in range(d_normal.shape[2]):
                j = at.dq + column(i, c, normal.shape[1])
                jacobian[row, t, j] = -dot(f, vec(d_normal[t + 1, i, c]))
