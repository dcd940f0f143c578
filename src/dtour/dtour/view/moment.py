"""One instant of a run, as much of it as a viewer shows."""

from collections.abc import Iterator
from typing import NamedTuple

from dtour.control.messages import Phase, Verdict
from dtour.scene import Mode, Scene, State
from dtour.scene.vectors import Array
from dtour.sim.interface import Poke


class Sketch(NamedTuple):
    """What a viewer needs of a plan."""

    x: Array  # (H + 1, width), laid out as in dtour.scene.layout
    mode: Mode
    goal: State | None


class Moment(NamedTuple):
    """A state, with the newest of everything else."""

    time: float  # s since the run began
    state: State
    mode: str = ""  # as on /dtour/mode; empty if unknown
    plan: Sketch | None = None
    verdict: Verdict | None = None
    poke: Poke | None = None

    @property
    def recovering(self) -> bool:
        """Whether a reset is under way."""
        return self.mode == Phase.RECOVER

    def doing(self, scene: Scene) -> str:
        """The mode in words, with the fingers that are resetting."""
        fingers = scene.resetting(self.plan.mode) if self.plan and self.recovering else ()
        return f"{self.mode}: reset {' + '.join(fingers)}" if fingers else self.mode

    def judged(self) -> str:
        """The verdict in words; empty if there is none."""
        if self.verdict is None:
            return ""
        relation = "above" if self.verdict.in_distribution else "BELOW"
        return f"likelihood {self.verdict.score:.1f}, {relation} {self.verdict.threshold:.1f}"


class Timeline:
    """A run of any length in bounded memory: past ``limit`` moments, every other one is dropped."""

    def __init__(self, limit: int) -> None:
        self.moments: list[Moment] = []
        self._limit, self._stride, self._seen = limit, 1, 0

    def add(self, moment: Moment) -> None:
        """Take in the next moment."""
        if self._seen % self._stride == 0:
            self.moments.append(moment)
            if len(self.moments) > self._limit:
                self.moments, self._stride = self.moments[::2], 2 * self._stride
        self._seen += 1


def recoveries(moments: list[Moment]) -> Iterator[tuple[float, float]]:
    """When each recovery began and ended, s."""
    began = None
    for moment in moments:
        if began is None and moment.recovering:
            began = moment.time
        if began is not None and (not moment.recovering or moment is moments[-1]):
            yield began, moment.time
            began = None
