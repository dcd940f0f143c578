"""Find ROS, and the messages that ``make`` built, without the user sourcing anything."""

import ctypes
import importlib.util
import sys

from dtour.errors import DtourError
from dtour.paths import checkout

# In this order each library's dependencies are loaded before it.
_LIBRARIES = (
    "generator_c",
    "typesupport_c",
    "typesupport_introspection_c",
    "typesupport_fastrtps_c",
    "generator_py",
)


def require_ros() -> None:
    """Refuse to go on if rclpy cannot be imported."""
    if importlib.util.find_spec("rclpy") is None:
        raise DtourError(
            "this needs ROS 2: source a Jazzy install, or run 'make setup' in a dtour checkout"
        )


def use_workspace() -> None:
    """Make the messages importable, from a sourced workspace or else the checkout's."""
    require_ros()
    _use_package("dtour_interfaces")
    _use_package("tf2_msgs")  # which the wheels lack


def _use_package(package: str) -> None:
    if importlib.util.find_spec(package):
        return
    root = checkout()
    version = f"python{sys.version_info.major}.{sys.version_info.minor}"
    found = root and next(root.glob(f"install/**/{version}/*-packages/{package}"), None)
    if not found:
        raise DtourError(
            f"{package} is not built: run 'make setup' in a dtour checkout, "
            "or source the workspace that has it"
        )
    # The loader read LD_LIBRARY_PATH when the process began, but it reuses what is loaded.
    folder = next(parent for parent in found.parents if parent.name == "lib")
    try:
        for library in _LIBRARIES:
            ctypes.CDLL(str(folder / f"lib{package}__rosidl_{library}.so"))
    except OSError as error:
        raise DtourError(f"{error}; run 'make clean setup' in {root}") from None
    sys.path.append(str(found.parent))
