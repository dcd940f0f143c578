"""Noticing silence: of a sensor's topic, and of another node."""

import time
from collections.abc import Iterable
from dataclasses import dataclass

STARTING, SHUT_DOWN = "starting", "shut down"
DISCOVERY_SECONDS = 3.0
_LAUNCH_SECONDS = 30.0


def is_error(fault: str | None) -> bool:
    """Whether a fault is more than something starting or ending, which also blocks motion."""
    return bool(fault) and not str(fault).endswith((STARTING, SHUT_DOWN))


class RunningClock:
    """Seconds for which this process has been running and looking.

    When the whole machine stalls, every input is late at once and none of them is at fault.
    So one tick counts for at most ``longest_tick``.
    """

    def __init__(self, longest_tick: float) -> None:
        self.now, self._longest, self._last = 0.0, longest_tick, time.monotonic()

    def tick(self) -> float:
        """Advance, and return the time."""
        last, self._last = self._last, time.monotonic()
        self.now += min(self._last - last, self._longest)
        return self.now


class Feed:
    """A topic whose good messages must keep coming. Times are seconds on any one clock.

    Attributes:
        rejected: What was wrong with the last message; None if it was good.
    """

    def __init__(self, what: str, topic: str, timeout: float, silence: str) -> None:
        self._what, self._topic, self.timeout, self._silence = what, topic, timeout, silence
        self.last_good: float | None = None
        self.rejected: str | None = None
        self._first_asked: float | None = None

    def accept(self, now: float) -> None:
        """Note a good message."""
        self.last_good, self.rejected = now, None

    def reject(self, cause: str) -> None:
        """Note a bad one. It matters only if no good one follows in time."""
        self.rejected = cause

    def fault(self, now: float) -> str | None:
        """Why the feed cannot be relied on; None if it can."""
        if self._first_asked is None:
            self._first_asked = now
        if self.last_good is not None:
            if now - self.last_good <= self.timeout:
                return None
        elif now - self._first_asked < DISCOVERY_SECONDS:
            return STARTING
        elif self.rejected is None:
            return (
                f"no {self._what} on {self._topic}; start its driver, or correct the topic "
                "and its type in the hardware profile"
            )
        return f"{self._what} on {self._topic}: {self.rejected or self._silence}"


@dataclass
class Peer:
    """What a node last said of itself, and when."""

    instance: int
    lifecycle: int
    fault: str
    heard: float
    changes: int = 0  # of its lifecycle state, so far


class Peers:
    """The heartbeats of the nodes in ``names``. Times are seconds since this node started."""

    def __init__(self, names: Iterable[str], timeout: float) -> None:
        self._names, self._timeout = tuple(names), timeout
        self.known: dict[str, Peer] = {}
        self._doubled: dict[str, float] = {}

    def hear(self, name: str, peer: Peer) -> None:
        """Note a heartbeat. An older process that still speaks is a double, not a restart."""
        last = self.known.get(name, peer)
        if peer.instance < last.instance:
            self._doubled[name] = peer.heard
        else:
            peer.changes = last.changes + (peer.lifecycle != last.lifecycle)
            self.known[name] = peer

    def doubled(self, now: float) -> str | None:
        """The name of a node that is running twice, if one is."""
        return next((name for name, heard in self._doubled.items() if now - heard < 1.0), None)

    def fault(self, now: float) -> str | None:
        """The first reason for which the hand must not move; None if there is none."""
        if name := self.doubled(now):
            return f"two {name} nodes are running; stop one, or set another ROS_DOMAIN_ID"
        peers = [(name, self.known.get(name)) for name in self._names]
        for name, peer in peers:
            # A node that is loading its models has no time for heartbeats.
            if peer and peer.fault != STARTING and now - peer.heard > self._timeout:
                return f"{name} is not responding"
        for _, peer in peers:
            if peer and is_error(peer.fault):
                return peer.fault
        for name, peer in peers:
            if peer is None and now > _LAUNCH_SECONDS:
                return f"{name} has not appeared; see the launch's output"
            if peer is None or peer.fault in (STARTING, SHUT_DOWN):
                return f"{name} is {peer.fault if peer else STARTING}"
            if peer.fault:
                return peer.fault
        return None
