"""The hand and the object as coloured primitives, each fixed to a named frame. Metres."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np
import pinocchio as pin

from dtour.scene import Scene, State
from dtour.scene.hand import JOINT_NAMES, PALM
from dtour.scene.kinematics import JOINTS, TIP
from dtour.scene.objects import half_extents, part_rotation
from dtour.scene.vectors import Array

TASK = "task"  # the world of the task file: origin at the pivot, z up
OBJECT = "object"
LINKS = tuple(name.replace("joint", "link_") for name in JOINT_NAMES)

Kind = Literal["box", "cylinder", "sphere", "arrow"]
Colour = tuple[float, float, float, float]  # red, green, blue and opacity, 0 to 1

_HAND: Colour = (0.42, 0.44, 0.49, 1.0)
_TIP: Colour = (0.92, 0.92, 0.88, 1.0)
_PART: Colour = (0.93, 0.65, 0.25, 1.0)
_BEARING: Colour = (0.3, 0.32, 0.36, 1.0)


class Shape(NamedTuple):
    """One primitive. Cylinders and arrows lie along their own z, and arrows point up it."""

    kind: Kind
    pose: Array  # (4, 4) of its centre, in ``frame``
    size: Array  # (3,) its whole extent along its own axes
    colour: Colour
    frame: str = TASK


def pose_at(position: Array, rotation: Array | None = None) -> Array:
    """A pose (4, 4) from a position (3,) and a rotation (3, 3)."""
    pose = np.eye(4)
    pose[:3, 3] = position
    if rotation is not None:
        pose[:3, :3] = rotation
    return pose


def ball(centre: Array, radius: float, colour: Colour, frame: str = TASK) -> Shape:
    """A sphere."""
    return Shape("sphere", pose_at(centre), np.full(3, 2 * radius), colour, frame)


def rod(
    start: Array,
    end: Array,
    radius: float,
    colour: Colour,
    frame: str = TASK,
    kind: Kind = "cylinder",
) -> Shape:
    """A cylinder or an arrow between two points. An arrow's ``radius`` is its head's."""
    along = end - start + (0.0, 0.0, 1e-9)  # RViz refuses a shape of no length
    rotation = pin.Quaternion.FromTwoVectors(np.array([0.0, 0.0, 1.0]), along).matrix()
    size = np.array([2 * radius, 2 * radius, np.linalg.norm(along)])
    return Shape(kind, pose_at((start + end) / 2, rotation), size, colour, frame)


def hand_shapes(scene: Scene) -> Iterator[Shape]:
    """The palm, and each link as the capsule that planner and simulator take it for."""
    centre, half = scene.hand.palm_box
    yield Shape("box", pose_at(centre), 2 * half, _HAND, PALM)
    for index, link in enumerate(LINKS):
        capsule = scene.hand.capsules[divmod(index, JOINTS)]
        start, end, radius = capsule[:3], capsule[3:6], capsule[6]
        colour = _TIP if index % JOINTS == TIP else _HAND
        yield rod(start, end, radius, colour, link)
        yield ball(start, 1.02 * radius, colour, link)  # a little larger, to cover the seam
        if index % JOINTS == TIP:  # every other link ends in the start of the next
            yield ball(end, radius, colour, link)


def object_shapes(scene: Scene) -> Iterator[Shape]:
    """The object's parts. The first carries a stripe, or turning would not show on a round one."""
    for index, part in enumerate(scene.config.object.parts):
        pose = pose_at(np.array(part.position), part_rotation(part))
        size = 2 * half_extents(part)
        yield Shape(part.shape, pose, size, _BEARING if part.spins_freely else _PART, OBJECT)
        if index == 0 and part.shape == "cylinder":
            for across in ((1.01, 0.08, 0.9), (0.08, 1.01, 0.9)):
                yield Shape("box", pose, size * across, _BEARING, OBJECT)


def frame_poses(scene: Scene, state: State) -> dict[str, Array]:
    """The pose (4, 4) of the object and of each link of the hand, in the task frame."""
    return scene.hand.link_poses(state.q) | {
        OBJECT: pose_at(np.zeros(3), scene.object.rotation(state.o))
    }


def placed(shape: Shape, poses: dict[str, Array]) -> Shape:
    """The same shape in the task frame, given :func:`frame_poses`."""
    if shape.frame == TASK:
        return shape
    return shape._replace(pose=poses[shape.frame] @ shape.pose, frame=TASK)


def viewpoint(scene: Scene) -> tuple[Array, Array]:
    """Where a camera with a 35 degree view stands (3,) to see the grasp, and what it faces (3,)."""
    poses = frame_poses(scene, State(scene.nominal, np.zeros(scene.object.dof)))
    points = np.array([np.zeros(3), *(pose[:3, 3] for pose in poses.values())])
    centre = (points.min(axis=0) + points.max(axis=0)) / 2 + (0.0, 0.0, 0.01)
    away = -scene.hand.base[:2, 3]  # from the palm to the object
    heading = np.arctan2(away[1], away[0]) + 0.45
    distance = 2.35 * np.ptp(points, axis=0).max()
    return centre + distance * np.array([np.cos(heading), np.sin(heading), 0.3]), centre
