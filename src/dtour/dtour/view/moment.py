"""One instant of a run, as much of it as a viewer shows."""

from collections.abc import Iterator
from typing import NamedTuple

from dtour.control.messages import Action, Phase, Verdict
from dtour.scene import Mode, Scene, State
from dtour.scene.vectors import Array
from dtour.sim.interface import Poke
from dtour.trajopt import Plan


class Sketch(NamedTuple):
    """What a viewer needs of a plan."""

    x: Array  # (H + 1, width), laid out as in dtour.scene.layout
    mode: Mode
    goal: State

    @classmethod
    def of(cls, plan: Plan | None) -> "Sketch | None":
        """The sketch of a plan, if there is one."""
        return cls(plan.x, plan.mode, plan.goal.state) if plan else None


class Moment(NamedTuple):
    """A state, with the newest of everything else."""

    time: float  # s since the run began
    state: State
    mode: str = ""  # as on /dtour/mode, with any cause after a colon; empty if unknown
    plan: Sketch | None = None
    verdict: Verdict | None = None
    poke: Poke | None = None

    @property
    def recovering(self) -> bool:
        """Whether a reset is under way."""
        return self.mode == Phase.RECOVER

    def settled(self) -> "Moment":
        """The same, without a plan that the hand has stopped following."""
        return self if self.mode in set(Phase) else self._replace(plan=None)

    def doing(self, scene: Scene) -> str:
        """The mode in words, with the fingers that are resetting."""
        fingers = scene.resetting(self.plan.mode) if self.plan and self.recovering else ()
        return f"{self.mode}: reset {' + '.join(fingers)}" if fingers else self.mode

    def judged(self) -> str:
        """The verdict in words; empty if there is none."""
        if self.verdict is None:
            return ""
        relation = "above" if self.verdict.in_distribution else "BELOW"
        return f"likelihood {self.verdict.score:.4g}, {relation} {self.verdict.threshold:.4g}"


class Decided(NamedTuple):
    """The start of an action in a recording, or of a period as long as one.

    Attributes:
        moment: The state that was decided on, with its verdict and the plan that followed.
        consulted: Whether a verdict counts here: it does not in the middle of a reset.
        number, action: Which action this is and how it was planned, if that was recorded.
        recorded: The verdict that the run itself got.
    """

    moment: Moment
    consulted: bool
    number: int | None = None
    action: Action | None = None
    recorded: Verdict | None = None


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


def newly_judged(moments: list[Moment]) -> list[Moment]:
    """The first moment of each verdict."""
    before = [None, *(moment.verdict for moment in moments)]
    return [m for m, old in zip(moments, before, strict=False) if m.verdict not in (None, old)]


def recoveries(moments: list[Moment]) -> Iterator[tuple[float, float]]:
    """When each recovery began and ended, s."""
    began = None
    for moment in moments:
        if began is None and moment.recovering:
            began = moment.time
        if began is not None and (not moment.recovering or moment is moments[-1]):
            yield began, moment.time
            began = None
