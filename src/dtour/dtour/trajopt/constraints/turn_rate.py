"""A limit on the object's speed, within which the quasi-static model holds."""

from dtour.scene import Scene
from dtour.scene.kinematics import Kinematics
from dtour.scene.layout import Layout
from dtour.scene.vectors import Array
from dtour.trajopt.terms import Constraint


class TurnRate(Constraint):
    """|angle_{t+1} - angle_t| <= max_turn, and a turn never goes backwards."""

    name, rows, tolerance, unit = "turn rate", 1, 2e-2, "rad"

    def __init__(self, scene: Scene, direction: float) -> None:
        self._state = Layout.of(scene).dq
        fastest = scene.config.planner.max_turn
        self.lower = -self.tolerance if direction > 0 else -fastest
        self.upper = self.tolerance if direction < 0 else fastest

    def fill(self, x: Array, kinematics: Kinematics, value: Array, jacobian: Array) -> None:
        angle = self._state - 1
        value[0] = x[1:, angle] - x[:-1, angle]
        jacobian[0, :, angle], jacobian[0, :, self._state + angle] = -1.0, 1.0
