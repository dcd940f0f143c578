"""The vendors' messages, read and written. The nodes and the stand-in use the same adapters."""

from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped, TransformStamped
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray, Header

from dtour.rig.poses import Pose
from dtour.ros.deployment import Deployment
from dtour.scene.vectors import Array

NANOSECONDS = 10**9
POSE_TYPES = {"TransformStamped": TransformStamped, "PoseStamped": PoseStamped}


def stamp_of(message: Any) -> int:
    """The stamp in a message's header, ns."""
    return int(message.header.stamp.sec * NANOSECONDS + message.header.stamp.nanosec)


def header_at(stamp: int, frame: str = "") -> Any:
    """A header; ``stamp`` is in ns."""
    header = Header(frame_id=frame)
    header.stamp.sec, header.stamp.nanosec = divmod(stamp, NANOSECONDS)
    return header


def _pose_fields(message: Any) -> tuple[Any, Any]:
    if isinstance(message, PoseStamped):
        return message.pose.position, message.pose.orientation
    return message.transform.translation, message.transform.rotation


def pose_of(message: Any) -> Pose:
    """The pose in either kind of Vicon message."""
    p, q = _pose_fields(message)
    position, quaternion = np.array([p.x, p.y, p.z]), np.array([q.x, q.y, q.z, q.w])
    return Pose(stamp_of(message) / NANOSECONDS, position, quaternion, message.header.frame_id)


def pose_message(kind: Any, pose: Pose) -> Any:
    """A Vicon message of one of the ``POSE_TYPES``."""
    message = kind(header=header_at(round(pose.stamp * NANOSECONDS), pose.frame))
    p, q = _pose_fields(message)
    p.x, p.y, p.z = pose.position.tolist()
    q.x, q.y, q.z, q.w = pose.quaternion.tolist()
    return message


class HandProtocol:
    """Commands as the vendor's driver takes them: in its order, its units and its type.

    Attributes:
        kind: The message type.
    """

    def __init__(self, deployment: Deployment) -> None:
        hand = deployment.profile.hand
        self.kind = JointState if hand.command_type == "JointState" else Float64MultiArray
        self._names, self._slots = list(hand.joints), hand.slots
        self._field, self._scale = deployment.control, deployment.command_scale

    def message(self, command: Array) -> Any:
        """The message for a command (16,) in our order, rad or N m."""
        values = (self._scale * command[self._slots]).tolist()
        if self.kind is JointState:
            return JointState(name=self._names, **{self._field: values})
        return Float64MultiArray(data=values)

    def command(self, message: Any) -> Array:
        """The inverse of :meth:`message`. Like the vendors' drivers, it ignores names."""
        command = np.empty(len(self._slots))
        command[self._slots] = getattr(message, self._field if self.kind is JointState else "data")
        return command / self._scale
