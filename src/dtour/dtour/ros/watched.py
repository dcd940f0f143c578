"""The simulator's side of being watched: pokes in and out, and real-time pace."""

import time
from typing import Any

import numpy as np
from geometry_msgs.msg import WrenchStamped

from dtour.rig import names
from dtour.ros import qos, wire
from dtour.ros.node import DtourNode
from dtour.sim import Poke, Trial
from dtour.view.pokes import MAX_FORCE, Poker


class Watched:
    """Call :meth:`before_step` whenever the trial is about to advance."""

    def __init__(self, node: DtourNode, trial: Trial) -> None:
        self._node, self._trial, self._poker = node, trial, Poker(trial)
        arguments = node.deployment.arguments
        self._paced, self._due = node.lockstep and (arguments.view or arguments.rviz), 0.0
        self._told: Poke | None = None
        self._disturbances = node.create_publisher(WrenchStamped, names.DISTURBANCE, qos.LATCHED)
        node.listen(WrenchStamped, names.POKE, self._on_poke, qos.RELIABLE)

    def _on_poke(self, message: Any) -> None:
        poke = wire.poke_of(message)
        if poke and np.linalg.norm(poke.force) <= MAX_FORCE + 1e-6 and abs(poke.point).max() < 1:
            self._poker.ask(poke)
        else:
            limits = f"up to {MAX_FORCE:g} N, along a line within 1 m of the pivot"
            self._node.get_logger().warning(f"ignored a poke; give {limits}")

    def before_step(self, seconds: float, stamp: int) -> None:
        """Apply and publish the poke of the next ``seconds``; ``stamp`` is in ns."""
        self._poker.update(seconds)
        if self._trial.poke is not self._told:
            self._told = self._trial.poke
            fields = wire.poke_fields(self._told, stamp)
            self._disturbances.publish(wire.filled(WrenchStamped(), fields))
        if self._paced:
            now = time.monotonic()
            self._due = max(self._due + seconds, now)
            time.sleep(self._due - now)
