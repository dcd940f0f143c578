"""A scene to scale, along each axis of the task frame. It needs no screen and no OpenGL."""

import io
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.spatial import ConvexHull

from dtour.files import write_atomic
from dtour.scene import Scene, State
from dtour.scene.vectors import Array
from dtour.view.shapes import Shape, frame_poses, hand_shapes, object_shapes, placed

_VIEWS = ((0, 2, -1), (1, 2, 1), (0, 1, 1))  # axes across and up; the eye's side on the third
_FORMATS = ("png", "svg", "pdf")


def draw_scene(scene: Scene, state: State, path: Path) -> None:
    """Write three views of ``state``, in the format that the suffix names, or else as PNG."""
    poses = frame_poses(scene, state)
    shapes = [placed(shape, poses) for shape in (*hand_shapes(scene), *object_shapes(scene))]
    contacts = scene.kinematics(scene.pack(state)[None]).point[0]
    figure = Figure(figsize=(13, 5), layout="constrained")
    for axes, (across, up, side) in zip(figure.subplots(1, 3), _VIEWS, strict=True):
        depth, plane = 3 - across - up, [across, up]
        for shape in sorted(shapes, key=lambda s: (side * s.pose[depth, 3], s.size.prod())):
            points = _surface(shape)[:, plane]
            outline = points[ConvexHull(points, qhull_options="QJ").vertices]
            axes.fill(*outline.T, facecolor=shape.colour, edgecolor="0.5", alpha=0.8, linewidth=0.4)
        _label(axes, dict(zip(scene.fingers, contacts[:, plane], strict=True)))
        axes.set(xlabel=f"{'xyz'[across]}, m", ylabel=f"{'xyz'[up]}, m", aspect="equal")
        axes.set_title(f"{scene.config.name} from {'+' if side > 0 else '-'}{'xyz'[depth]}")
    image, suffix = io.BytesIO(), path.suffix[1:].lower()
    figure.savefig(image, format=suffix if suffix in _FORMATS else "png")
    write_atomic(path, image.getvalue())


def _surface(shape: Shape) -> Array:
    """Points (N, 3) in the task frame whose convex hull is the shape."""
    around, height = np.meshgrid(np.linspace(0, 2 * np.pi, 33), np.linspace(-1, 1, 17) * np.pi / 2)
    x, y, z = np.cos(around), np.sin(around), np.sign(height)
    if shape.kind == "sphere":
        x, y, z = x * np.cos(height), y * np.cos(height), np.sin(height)
    elif shape.kind == "box":
        x, y = np.sign(x), np.sign(y)
    local = np.stack([x, y, z], axis=-1).reshape(-1, 3) * shape.size / 2
    return local @ shape.pose[:3, :3].T + shape.pose[:3, 3]


def _label(axes: Axes, contacts: dict[str, Array]) -> None:
    axes.plot(0, 0, "k+", markersize=12)
    for finger, (x, y) in contacts.items():
        axes.plot(x, y, "o", markeredgecolor="white", label=finger)
    axes.legend(fontsize=8, loc="upper center", bbox_to_anchor=(0.5, -0.14), ncols=4)
    axes.locator_params(nbins=5)
    axes.grid(alpha=0.3)
