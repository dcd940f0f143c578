"""The minimum force, which covers what the model leaves out."""

import numpy as np

from dtour.jit import kernel
from dtour.scene import Mode, Scene
from dtour.scene.kinematics import Kinematics, column
from dtour.scene.layout import Layout
from dtour.scene.vectors import Array, dot, put, scale, vec
from dtour.trajopt.terms import Constraint, touching


def least_force(scene: Scene, mode: Mode, horizon: int) -> Array:
    """f_min (F, H), N; zero for a finger in the air."""
    planner = scene.config.planner
    holds = planner.min_force if all(mode) else planner.hold_force
    return np.where(mode, holds, planner.landing_force)[:, None] * touching(scene, mode, horizon)


class MinimumForce(Constraint):
    """-f . n >= f_min. It implies the paper's |f| >= f_min, and unlike it is convex in f."""

    name, upper, tolerance, unit = "minimum force", np.inf, 0.1, "N"

    def __init__(self, scene: Scene, mode: Mode, horizon: int) -> None:
        self._at, self.rows = Layout.of(scene), len(mode)
        least = least_force(scene, mode, horizon)
        self.lower = np.where(touching(scene, mode, horizon), least, -np.inf)

    def fill(self, x: Array, kinematics: Kinematics, value: Array, jacobian: Array) -> None:
        _fill(x, kinematics.normal, kinematics.d_normal, self._at, value, jacobian)


@kernel
def _fill(
    x: Array,
    normal: Array,
    d_normal: Array,
    at: Layout,
    value: Array,
    jacobian: Array,
) -> None:
    for i in range(len(value)):
        force = at.f + 3 * i
        for t in range(value.shape[1]):
            f, n = vec(x[t + 1, force:]), vec(normal[t + 1, i])
            value[i, t] = -dot(f, n)
            put(jacobian[i, t, at.dq + force :], scale(-1.0, n))
            for c in range(d_normal.shape[2]):
                j = at.dq + column(i, c, normal.shape[1])
                jacobian[i, t, j] = -dot(f, vec(d_normal[t + 1, i, c]))
