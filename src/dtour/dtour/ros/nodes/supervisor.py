"""``supervisor``: the graph's health and lifecycle, and ``/dtour/mode``."""

import math
import time
from functools import partial
from typing import Any

from diagnostic_msgs.msg import DiagnosticStatus
from dtour_interfaces import msg
from dtour_interfaces.action import Act
from rclpy.action import ActionClient
from sensor_msgs.msg import JointState

from dtour.errors import DtourError
from dtour.rig import names
from dtour.rig.watchdog import STARTING, is_error
from dtour.ros import qos
from dtour.ros.devices import header_at
from dtour.ros.lifecycles import Lifecycles
from dtour.ros.node import DtourNode
from dtour.ros.runner import Runner

_PERIOD = 0.02
_LISTEN_SECONDS = 1.0  # for another graph, before any lifecycle request is sent


class SupervisorNode(DtourNode):
    """Keeps the nodes up, and lets its :class:`Runner` go on only while none reports a fault.

    Attributes:
        mode: The ``Mode`` message as last published.
        problem: Why no episode may run now; None if one may.
        state, likelihood: The newest messages.
    """

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self._peers = self.watch_peers()
        self.lifecycles = Lifecycles(self, self._peers)
        self.skills = {skill: ActionClient(self, Act, names.ACT[skill]) for skill in names.SKILLS}
        self.state: Any = None
        self.likelihood: Any = None
        self.problem: str | None = STARTING
        self.mode = msg.Mode(mode=msg.Mode.STARTING, simulated=self.deployment.arguments.simulated)
        self.mode.ticket = time.monotonic_ns()  # above every ticket of an earlier supervisor
        self._runner = Runner(self)
        self._modes = self.create_publisher(msg.Mode, names.MODE, qos.LATCHED)
        self.listen(msg.State, names.STATE, partial(setattr, self, "state"), qos.LATCHED)
        self.listen(
            msg.Likelihood, names.LIKELIHOOD, partial(setattr, self, "likelihood"), qos.LATCHED
        )
        if not self.lockstep:
            self.listen(JointState, names.SET_POINT, self._on_set_point, qos.LATCHED)
        self.create_timer(_PERIOD, self.poll)
        self.announce()

    def _on_set_point(self, message: Any) -> None:
        self.mode.set_point = message.position

    def new_ticket(self) -> int:
        """The ticket of the next goal. The driver learns of it from :meth:`announce`."""
        self.mode.ticket += 1
        return int(self.mode.ticket)

    def announce(
        self, mode: str = "", cause: str = "", action: int | None = None, stamp: int | None = None
    ) -> None:
        """Publish the mode, after changing whatever is given."""
        changed = mode and (mode, cause) != (self.mode.mode, self.mode.cause)
        if changed:
            self.mode.mode, self.mode.cause = mode, cause
        if action is not None:
            self.mode.action = action
        if stamp is not None:
            self.mode.header = header_at(stamp)
        self.mode.angle = self.state.object[-1] if self.state else math.nan
        self._modes.publish(self.mode)
        if changed:
            self.publish_diagnostics()
        if mode:
            self._runner.give_feedback()

    def diagnosis(self) -> tuple[bytes, str]:
        """The mode, with its cause or the last solve's failure."""
        notes = dict.fromkeys([self.mode.mode, self.mode.cause, self.problem, self._runner.warning])
        text = ": ".join(filter(None, notes))
        if self._runner.failed or is_error(self.problem):
            return DiagnosticStatus.ERROR, text
        worried = self.problem or self._runner.warning
        return DiagnosticStatus.WARN if worried else DiagnosticStatus.OK, text

    def after_event(self) -> None:
        """Look at the graph, then let the episode go on if it can."""
        if self._runner.over:
            self.finished = self.lifecycles.bring_down()
            return
        if self.running.now > _LISTEN_SECONDS:
            self._look()
        self._runner.step()

    def _awaited(self) -> str | None:
        """A run begins only once whoever was asked to record or show it is ready to."""
        arguments, known = self.deployment.arguments, self._peers.known
        for name, asked in ((names.RECORDER, arguments.bag), (names.VISUALIZER, arguments.view)):
            if asked and (name not in known or known[name].fault == STARTING):
                return f"{name} is {STARTING}"
        return None

    def _look(self) -> None:
        now, starting = self.running.now, self.mode.mode == msg.Mode.STARTING
        if self._peers.doubled(now) is None:
            self.lifecycles.bring_up()
        elif starting:
            raise DtourError(
                "another dtour graph is running; stop it, or set another ROS_DOMAIN_ID"
            )
        if starting and self.lifecycles.adopted():
            self._runner.autostart = False  # a restarted supervisor never sets the hand moving
        problem = self._peers.fault(now) or (self._awaited() if starting else None)
        if problem != self.problem:
            self.problem = problem
            self.announce()  # with the newest angle and set point, for a node that restarts
            self.publish_diagnostics()
        if starting and not problem:
            self.announce(msg.Mode.IDLE)
            if not self._runner.autostart:
                self.get_logger().info(f"ready; nothing moves until a goal on {names.RUN_TASK}")
