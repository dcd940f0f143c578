"""``python -m dtour.ros NODE [--ros-args ...]``, or ``ros2 run dtour node NODE``: run one node."""

import importlib
import os
import signal
import sys
import threading
from typing import Any, NoReturn

from dtour.errors import DtourError
from dtour.rig import names
from dtour.ros.launches import ONE_THREAD, REFUSED
from dtour.ros.workspace import use_workspace

_NODES = {
    names.ESTIMATOR: ("estimator", "EstimatorNode"),
    names.MONITOR: ("monitor", "MonitorNode"),
    names.DRIVER: ("driver", "DriverNode"),
    names.EXECUTOR: ("skill", "SkillNode"),
    names.RECOVERY: ("skill", "SkillNode"),
    names.SUPERVISOR: ("supervisor", "SupervisorNode"),
    names.SIM: ("sim", "LockstepNode"),
    names.STAND_IN: ("sim", "StandInNode"),
    names.VISUALIZER: ("visualizer", "VisualizerNode"),
    names.RECORDER: ("recorder", "RecorderNode"),
    names.PLAYER: ("player", "PlayerNode"),
}
_GRACE_SECONDS = 1.0


def _leave(status: int) -> NoReturn:
    """Exit at once. A planner's thread may be mid-solve, and unloading torch takes a second."""
    sys.stdout.flush()
    os._exit(status)


def _catch_signals() -> threading.Event:
    """An event that a signal sets. A process too busy to act on it is gone a second later."""
    ending = threading.Event()

    def end(*_: Any) -> None:
        if not ending.is_set():
            signal.setitimer(signal.ITIMER_REAL, _GRACE_SECONDS)
            ending.set()

    signal.signal(signal.SIGALRM, lambda *_: os._exit(0))
    signal.signal(signal.SIGINT, end)
    signal.signal(signal.SIGTERM, end)
    return ending


def node_class(name: str) -> Any:
    """Import the class of the node called ``name``."""
    if name not in _NODES:
        raise DtourError(f"no node '{name}'; use one of {', '.join(_NODES)}")
    use_workspace()
    module, kind = _NODES[name]
    return getattr(importlib.import_module(f"dtour.ros.nodes.{module}"), kind)


def main() -> NoReturn:
    """Run the node that the first argument names."""
    ending, name = _catch_signals(), "".join(sys.argv[1:2])
    # Seven processes share the cores, and the results must not depend on how many there are.
    os.environ.update(ONE_THREAD)
    try:
        kind = node_class(name)
        from dtour.ros.node import spin

        spin(kind, name, ending)
    except DtourError as error:
        print(f"[{name}] {error}", file=sys.stderr, flush=True)
        _leave(REFUSED)
    _leave(0)


if __name__ == "__main__":
    main()
