"""One episode in one process. The ROS graph in lockstep takes the same steps in the same order."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from dtour.control.estimator import StateEstimator
from dtour.control.limiter import CommandLimiter
from dtour.control.messages import TICK_SECONDS, Action, Decision, Phase, Verdict
from dtour.control.methods import Method
from dtour.scene import State
from dtour.scene.vectors import Array
from dtour.sim import Reading, Trial


@dataclass(frozen=True)
class Step:
    """An action as it begins, and the state and verdict that it was planned from."""

    state: State
    verdict: Verdict | None
    decision: Decision
    action: Action


@dataclass(frozen=True)
class Tick:
    """One pass of the sense-and-command loop: the command sent, and what was read after it."""

    time: float
    command: Array
    reading: Reading
    state: State


class Episode:
    """A method against a seeded trial. Its parts may be replaced before it runs.

    Attributes:
        state: The newest state.
        time: Simulated seconds so far.
    """

    def __init__(self, method: Method, seed: int, trial: Trial | None = None) -> None:
        self.method, self.scene, self.seed = method, method.scene, seed
        self.trial = trial or Trial(self.scene, seed)
        self.machine, self.monitor = method.machine(), method.monitor()
        self.turn_policy, self.recovery_policy = method.turn_policy(), method.recovery_policy()
        self.estimator, self.limiter = StateEstimator(self.scene), CommandLimiter(self.scene)
        self.time = 0.0
        reading = self.trial.read()
        self.state = self.estimator.update(reading.q, reading.quaternion)

    def steps(
        self, on_tick: Callable[[Tick], None] | None = None, judge_all: bool = False
    ) -> Iterator[Step]:
        """Run to the end, yielding each action once it is planned and before it is carried out.

        With ``judge_all`` the monitor also scores the states that no decision depends on.
        """
        ticks = round(self.scene.config.episode.action_seconds / TICK_SECONDS)
        while True:
            verdict = None
            if self.monitor and (judge_all or self.machine.wants_verdict):
                verdict = self.monitor.judge(self.state)
            decision = self.machine.decide(self.state, verdict)
            if decision.phase is Phase.DONE:
                return
            skill = self.recovery_policy if decision.phase is Phase.RECOVER else self.turn_policy
            action = skill.act(self.state, decision)
            self.machine.report(action)
            yield Step(self.state, verdict, decision, action)
            self.trial.begin_action(decision.index)
            for _ in range(ticks):
                command = self.limiter.step(skill.react(self.state), self.state.q, TICK_SECONDS)
                self.trial.command(command)
                self.trial.advance(TICK_SECONDS)
                reading = self.trial.read()
                self.state = self.estimator.update(reading.q, reading.quaternion)
                self.time += TICK_SECONDS
                if on_tick:
                    on_tick(Tick(self.time, command, reading, self.state))

    def result(self) -> dict[str, Any]:
        """The episode so far, ready for JSON."""
        return {"seed": self.seed, "method": self.method.label, **self.machine.result()}
