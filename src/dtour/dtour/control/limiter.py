"""The last step before the hand: joint limits, speed limit and gravity."""

import numpy as np

from dtour.scene import Scene
from dtour.scene.vectors import Array


class CommandLimiter:
    """Moves a set point along the straight line to each target, no faster than allowed."""

    def __init__(self, scene: Scene) -> None:
        self._hand, self._config = scene.hand, scene.config.hand
        self.set_point: Array | None = None
        self._target: Array | None = None

    def step(self, target: Array | None, q: Array, dt: float) -> Array:
        """The position command (16,), rad, for the next ``dt`` seconds.

        Args:
            target: Where the joints should go (16,). None, or any NaN, keeps the last target.
            q: The measured joint angles (16,); the first call starts from them.
        """
        lower, upper = self._hand.lower, self._hand.upper
        if self.set_point is None or self._target is None:
            self.set_point = self._target = np.clip(q, lower, upper)
        if target is not None and np.isfinite(target).all():
            self._target = np.minimum(np.maximum(target, lower), upper)
        change = self._target - self.set_point
        largest, allowed = np.abs(change).max(), self._config.max_speed * dt
        self.set_point = self.set_point + change * (allowed / largest if largest > allowed else 1.0)
        command = self.set_point + self._hand.gravity(q) / self._config.kp
        return np.minimum(np.maximum(command, lower), upper)
