"""Start a graph's processes and look after them, where ``ros2 launch`` is not installed."""

import ctypes
import os
import signal
import subprocess
import sys
import time
from collections import Counter
from contextlib import suppress
from typing import Any

from dtour.errors import DtourError
from dtour.ros.graph import Graph, package_prefix
from dtour.ros.launches import MAX_RESPAWNS, REFUSED, RESPAWN_SECONDS, Next, after_exit
from dtour.ros.workspace import use_workspace

_POLL_SECONDS = 0.05
_GRACE_SECONDS = 2.0
_PR_SET_PDEATHSIG = 1


def run(graph: Graph) -> int:
    """Run until the supervisor ends, something fails or a signal comes. Returns the exit status."""
    use_workspace()
    launcher, caught = Launcher(graph), []
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
            signal.signal(number, lambda number, _: caught.append(number))
    try:
        while not caught:
            if (status := launcher.tend()) is not None:
                return status
            time.sleep(_POLL_SECONDS)
        return 128 + caught[0]
    finally:
        launcher.stop()


def start_process(command: list[str], ending: int, **options: Any) -> subprocess.Popen[bytes]:
    """Start a process in a group of its own, which gets the signal ``ending`` if we die."""
    prctl = ctypes.CDLL(None).prctl
    return subprocess.Popen(
        command,
        stdin=subprocess.DEVNULL,
        process_group=0,
        preexec_fn=lambda: prctl(_PR_SET_PDEATHSIG, int(ending)),
        **options,
    )


def _vendor_commands(graph: Graph) -> dict[str, list[str]]:
    commands = {}
    for vendor in graph.vendor_launches:
        words = [f"{name}:={value}" for name, value in vendor["arguments"].items()]
        commands[vendor["package"]] = ["ros2", "launch", vendor["package"], vendor["file"], *words]
    for vendor in graph.vendor_nodes:
        package = vendor["package"]
        program = f"{package_prefix(package)}/lib/{package}/{vendor['executable']}"
        commands[package] = [
            program,
            *vendor.get("arguments", ()),
            "--ros-args",
            *vendor["ros_arguments"],
        ]
    return commands


class Launcher:
    """The processes of one graph."""

    def __init__(self, graph: Graph) -> None:
        self._graph, self._commands = graph, _vendor_commands(graph)
        for node in graph.nodes:
            program = [sys.executable, "-m", "dtour.ros", node]
            self._commands[node] = [*program, "--ros-args", *graph.ros_arguments]
        self._running: dict[str, subprocess.Popen[bytes]] = {}
        self._due = dict.fromkeys(self._commands, 0.0)
        self._deaths: Counter[str] = Counter()

    def tend(self) -> int | None:
        """Start what is due and see to what has ended. Returns the launch's status at its end."""
        for name in [name for name, when in self._due.items() if when <= time.monotonic()]:
            del self._due[name]
            self._running[name] = self._start(name)
        for name, process in list(self._running.items()):
            if (status := process.poll()) is None:
                continue
            del self._running[name]
            if name not in self._graph.nodes:  # the driver notices, and holds
                print(f"[dtour up] {name} ended with status {status}", file=sys.stderr)
                continue
            self._deaths[name] += 1
            respawns = self._graph.nodes[name] and self._deaths[name] <= MAX_RESPAWNS
            then = after_exit(name, status, respawns)
            if then is Next.FINISH or status == REFUSED:
                return REFUSED if status == REFUSED else 0
            if then is Next.FAIL:
                raise DtourError(f"{name} ended with status {status}; see its output above")
            print(f"[dtour up] {name} ended with status {status}; restarting", file=sys.stderr)
            self._due[name] = time.monotonic() + RESPAWN_SECONDS
        return None

    def _start(self, name: str) -> subprocess.Popen[bytes]:
        look = {"RCUTILS_CONSOLE_OUTPUT_FORMAT": "[{name}] {message}"}
        command = self._commands[name]
        try:
            environment = {**look, **os.environ, **self._graph.environment}
            return start_process(command, self._ending(name), env=environment)
        except OSError as error:
            raise DtourError(f"cannot start {command[0]}: {error.strerror}; source ROS") from None

    def _ending(self, name: str) -> int:
        """``ros2 launch`` ends its children only on SIGINT. Ours print nothing on SIGTERM."""
        return signal.SIGTERM if name in self._graph.nodes else signal.SIGINT

    def stop(self) -> None:
        """End every process: politely, then after two seconds by force."""
        for name, process in self._running.items():
            process.send_signal(self._ending(name))
        deadline = time.monotonic() + _GRACE_SECONDS
        for process in self._running.values():
            try:
                process.wait(max(deadline - time.monotonic(), 0.0))
            except subprocess.TimeoutExpired:
                with suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)
                process.wait()
