"""``sim``: both vendors, with their own topics and types under a prefix."""

import math
import time
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from dtour_interfaces import msg
from rcl_interfaces.msg import SetParametersResult
from rclpy.node import Node
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState

from dtour.control.messages import TICK_SECONDS
from dtour.errors import DtourError
from dtour.rig import names
from dtour.rig.faults import VENDOR_FAULTS, Joints
from dtour.rig.poses import Pose
from dtour.rig.standin import VICON_PERIOD, StandIn, vendor_joints
from dtour.ros import qos
from dtour.ros.devices import POSE_TYPES, HandProtocol, header_at, pose_message
from dtour.ros.node import DtourNode
from dtour.ros.watched import Watched
from dtour.ros.wire import NANOSECONDS, stamp_of
from dtour.sim import Trial

_LONGEST_STEP = 0.05  # s of physics at once: after a stall, simulated time falls behind
_ACTION_OVER_SECONDS = 0.1  # without a command, after which the disturbance ends


class _Vendors(DtourNode, ABC):
    """The topics that both kinds of simulation have."""

    trial: Trial

    def __init__(self, name: str) -> None:
        super().__init__(name)
        deployment = self.deployment
        self._protocol = HandProtocol(deployment)
        self._pose_type = POSE_TYPES[deployment.profile.vicon.type]
        self._poses = self.create_publisher(self._pose_type, deployment.pose_topic, qos.RELIABLE)
        self._action: int | None = None
        self._connect_hand()
        self.listen(msg.Command, names.COMMAND, self._on_command, qos.COMMANDS)

    def _connect_hand(self) -> None:
        deployment, kind = self.deployment, self._protocol.kind
        self._joints = self.create_publisher(JointState, deployment.joints_topic, qos.RELIABLE)
        self._hand = self.listen(kind, deployment.command_topic, self._on_hand, qos.VENDOR_COMMAND)

    @abstractmethod
    def _on_command(self, command: Any) -> None:
        """The skills' commands only say which action's disturbance is due."""

    @abstractmethod
    def _on_hand(self, message: Any) -> None:
        """Take a command as the vendor's driver would."""

    def _disturb(self, action: int) -> None:
        if action != self._action:
            self._action = action
            self.trial.begin_action(action)

    def _send_joints(self, joints: Joints, stamp: int) -> None:
        message = JointState(header=header_at(stamp), name=joints.names, position=joints.position)
        message.velocity, message.effort = joints.velocity, joints.effort
        self._joints.publish(message)


class LockstepNode(_Vendors):
    """Perfect sensors. One tick passes for each command that reaches the hand, and only then."""

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.trial = Trial(self.deployment.task, self.deployment.arguments.seed)
        self._watched = Watched(self, self.trial)
        self._clock_ticks = self.create_publisher(Clock, "/clock", qos.RELIABLE)
        self._now = self._seen = 0
        self._command: Any = None
        self._targets: Any = None
        self._reading = self.trial.read()

    def _on_command(self, command: Any) -> None:
        self._command = command

    def _on_hand(self, message: Any) -> None:
        self._targets = self._protocol.command(message)

    def after_event(self) -> None:
        """Advance, once the skill and the driver have both answered this instant."""
        if self._targets is None or self._command is None or stamp_of(self._command) != self._now:
            return
        self._disturb(self._command.action)
        self._watched.before_step(TICK_SECONDS, self._now)
        self.trial.command(self._targets)
        self.trial.advance(TICK_SECONDS)
        self._reading, self._targets = self.trial.read(), None
        self._now += round(TICK_SECONDS * NANOSECONDS)
        self._send()

    def on_heartbeat(self) -> None:
        """While time stands still, repeat the instant for nodes that have missed it."""
        super().on_heartbeat()
        if self._seen == self._now:
            self._send()
        self._seen = self._now

    def _send(self) -> None:
        reading, header = self._reading, header_at(self._now, names.FRAME)
        hand = self.deployment.profile.hand
        self._send_joints(vendor_joints(hand, reading.q, reading.velocity), self._now)
        pose = pose_message(self._pose_type, Pose(0.0, np.zeros(3), reading.quaternion))
        pose.header = header
        self._poses.publish(pose)
        self._clock_ticks.publish(Clock(clock=header.stamp))


class StandInNode(_Vendors):
    """The stand-in rig, in wall-clock time. Its ``fault`` parameter injects a fault."""

    def __init__(self, name: str) -> None:
        super().__init__(name)
        deployment = self.deployment
        seed, rate = deployment.arguments.seed, deployment.profile.hand.rate
        self._rig = StandIn(deployment.task, deployment.profile, deployment.control, seed)
        self.trial = self._rig.trial
        self._watched = Watched(self, self.trial)
        self._palms = self.create_publisher(self._pose_type, deployment.palm_topic, qos.RELIABLE)
        topic = deployment.diagnostics_topic
        self._status = self.create_publisher(DiagnosticArray, topic, qos.RELIABLE)
        self._rival: Any = None
        self._stepped = self._frame_due = time.monotonic()
        self._commanded, self._slack = -math.inf, 0.5 / rate
        self.declare_parameter("fault", "")
        self.add_on_set_parameters_callback(self._on_parameters)
        self.pace = 1 / rate, self._on_tick

    def _on_command(self, command: Any) -> None:
        self._commanded = self.running.now
        self._disturb(command.action)

    def _on_hand(self, message: Any) -> None:
        self._rig.command(self._protocol.command(message))

    def _on_parameters(self, parameters: list[Any]) -> Any:
        try:
            for parameter in parameters:
                if parameter.name == "fault":
                    self._inject(parameter.value)
        except DtourError as error:
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)

    def _inject(self, fault: str) -> None:
        before = self._rig.fault
        self._rig.inject(fault)
        if before == "vendor_restart":
            self._connect_hand()
        if before == "second_publisher":
            self._rival.destroy_node()
        if fault == "vendor_restart":
            self.unlisten(self._hand)
            self.destroy_publisher(self._joints)
        if fault == "second_publisher":
            self._rival = Node("rival", use_global_arguments=False)
            self._rival.create_publisher(self._protocol.kind, self.deployment.command_topic, 1)

    def _on_tick(self) -> None:
        now, stamp = time.monotonic(), self.get_clock().now().nanoseconds
        seconds = min(now - self._stepped, _LONGEST_STEP)
        self._watched.before_step(seconds, stamp)
        self._rig.advance(seconds)
        self._stepped = now
        if joints := self._rig.joints():
            self._send_joints(joints, stamp)
        if now + self._slack >= self._frame_due:
            self._frame_due = max(self._frame_due + VICON_PERIOD, now)
            self._send_poses(stamp / NANOSECONDS)
        if self.poll() - self._commanded > _ACTION_OVER_SECONDS:
            self._disturb(-1)

    def _send_poses(self, stamp: float) -> None:
        if pose := self._rig.object_pose(stamp):
            self._poses.publish(pose_message(self._pose_type, pose))
        if self._palms.get_subscription_count():
            self._palms.publish(pose_message(self._pose_type, self._rig.palm_pose(stamp)))

    def on_heartbeat(self) -> None:
        """Also publish the hand's status, if its vendor does."""
        super().on_heartbeat()
        if hardware := self.deployment.profile.hand.diagnostics_id:
            fault = VENDOR_FAULTS.get(self._rig.fault)
            status = DiagnosticStatus(name="Hardware Status", hardware_id=hardware)
            status.level = DiagnosticStatus.ERROR if fault else DiagnosticStatus.OK
            status.message = fault or "Device is OK."
            self._status.publish(DiagnosticArray(status=[status]))
