"""Keep fingers that may slide on the circles that the nominal grasp turns along."""

import math

import numpy as np

from dtour.jit import kernel
from dtour.scene import Mode, Scene
from dtour.scene.kinematics import JOINTS, Kinematics, joint_motion
from dtour.scene.vectors import Array, dot, scale, step, vec
from dtour.trajopt.terms import Cost, holding


def tracks(scene: Scene, tips: Array) -> Array:
    """The distance of ``tips`` (F, 3) from the upright turning axis, and along it: (F, 2), m."""
    axis = scene.object.axes[-1]
    height = tips @ axis
    return np.column_stack([np.linalg.norm(tips - height[:, None] * axis, axis=1), height])


class Tracks(Cost):
    """sum_t |track(tip_t) - track(nominal tip)|^2 over the holding fingers.

    This is not in the paper, whose fingers only roll. It is left out unless slip is allowed.
    """

    name = "tracks"

    def __init__(self, scene: Scene, mode: Mode) -> None:
        self._fingers, self._axis = holding(mode), scene.object.axes[-1]
        self._state, self.rows = len(scene.working) + scene.object.dof, 2 * len(self._fingers)
        self._scale = math.sqrt(scene.config.planner.weights.track)
        self._nominal = tracks(
            scene,
            scene.kinematics(
                np.append(scene.nominal[scene.working], np.zeros(scene.object.dof))[None]
            ).tip[0],
        )

    def fill(self, x: Array, kinematics: Kinematics, value: Array, jacobian: Array) -> None:
        _fill(
            kinematics,
            self._fingers,
            self._axis,
            self._nominal,
            self._scale,
            self._state,
            value,
            jacobian,
        )


@kernel
def _fill(
    k: Kinematics,
    fingers: Array,
    axis: Array,
    nominal: Array,
    weight: float,
    state: int,
    value: Array,
    jacobian: Array,
) -> None:
    along = vec(axis)
    for row, i in enumerate(fingers):
        for t in range(value.shape[1]):
            tip = vec(k.tip[t + 1, i])
            radial = step(tip, -dot(tip, along), along)
            outward = scale(1.0 / math.sqrt(dot(radial, radial) + 1e-12), radial)
            for a, direction in enumerate((outward, along)):
                value[2 * row + a, t] = weight * (dot(direction, tip) - nominal[i, a])
                for j in range(JOINTS):
                    motion = joint_motion(k.axis[t + 1, i], k.origin[t + 1, i], j, tip)
                    jacobian[2 * row + a, t, state + JOINTS * i + j] = weight * dot(
                        direction, motion
                    )
