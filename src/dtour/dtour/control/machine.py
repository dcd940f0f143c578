"""The state machine of an episode. Both front ends take every decision from here."""

import math
from typing import Any

from dtour.control.messages import Action, Decision, Outcome, Phase, Verdict
from dtour.control.triggers import Trigger
from dtour.scene import Scene, State

RESULT_VERSION = 1
_FINAL_PRIMITIVES = 2  # of turning near the goal, before the trigger is asked again


class TaskMachine:
    """Close the fingers; then turn, and reset fingers whenever the trigger asks.

    Call :meth:`decide` before each action, and :meth:`report` once it is planned. A reset is
    never interrupted, and consecutive resets count as one recovery.

    Attributes:
        outcome: Why the episode ended; None while it runs.
        steps: One JSON-ready record for each action so far.
        timing: Planning times, s, by kind: ``turn_plan``, ``recover_replan`` and so on.
    """

    def __init__(self, scene: Scene, trigger: Trigger) -> None:
        self._scene, self._trigger, self._episode = scene, trigger, scene.config.episode
        self._direction = math.copysign(1.0, scene.config.turn.angle)
        self.outcome: Outcome | None = None
        self.steps: list[dict[str, Any]] = []
        self.timing: dict[str, list[float]] = {}
        self._last: Decision | None = None
        self._start = self._angle = 0.0  # the angle stops following the object at a drop
        self._remaining = 0  # actions of the primitive that are still to come
        self._resets = 0  # in the recovery that is under way
        self._stuck = False
        self._final_turns = 0
        self._recoveries = self._recovered = 0
        self._fell_back: set[int] = set()  # the recoveries in which search had to stand in

    @property
    def wants_verdict(self) -> bool:
        """Whether the next decision depends on the monitor."""
        last = self._last
        return last is not None and not (last.phase is Phase.RECOVER and self._remaining)

    def fallen(self, state: State) -> bool:
        """Whether the object counts as dropped."""
        return state.tilt > self._episode.drop_tilt

    def decide(self, state: State, verdict: Verdict | None) -> Decision:
        """What to do next, given the state that the last action left."""
        judged = verdict if self.wants_verdict else None
        self._last = decision = self._next(state, verdict)
        if decision.phase is not Phase.DONE:
            self.steps.append(
                {
                    "action": decision.index,
                    "phase": str(decision.phase),
                    "angle": state.angle,
                    "tilt": state.tilt,
                    "likelihood": judged.score if judged else None,
                    "threshold": judged.threshold if judged else None,
                }
            )
        return decision

    def report(self, action: Action) -> None:
        """Take note of how the last decision was planned."""
        assert self._last is not None, "decide() comes first"
        lost = action.target is None
        if action.fallback:
            self._fell_back.add(self._recoveries)
        self._remaining = 0 if lost else self._last.remaining - 1
        self._stuck = lost and self._last.phase is Phase.TURN
        names = self._scene.resetting
        self.steps[-1].update(
            resetting=list(names(action.plan.mode)) if action.plan else [],
            fresh=self._last.fresh,
            failure=action.failure,
            held=lost,
            fallback=action.fallback,
            mode_scores={"+".join(names(m)): s for m, s in action.mode_scores.items()},
        )
        kind = f"{self._last.phase}_{'plan' if self._last.fresh else 'replan'}"
        self.timing.setdefault(kind, []).append(action.seconds)

    def _next(self, state: State, verdict: Verdict | None) -> Decision:
        last = self._last
        if last is None:
            self._start = self._angle = state.angle
            return Decision(Phase.GRASP, -1, angle=state.angle)
        if last.phase is Phase.DONE:
            return last
        index = last.index + 1
        if self.fallen(state):
            return self._finish(Outcome.DROPPED, index)
        self._angle, reset = state.angle, None
        if self.wants_verdict and not self._finishing():
            reset = self._trigger.check(state, verdict, self._stuck)
            if reset is None and self._resets:
                self._recovered, self._resets = self._recovered + 1, 0
        if self._to_goal() <= self._episode.goal_tolerance:
            return self._finish(Outcome.GOAL, index)
        if index >= self._episode.max_actions:
            return self._finish(Outcome.ACTIONS, index)
        if reset is not None:
            recovery = self._scene.config.recovery
            if self._resets >= recovery.max_resets:
                return self._finish(Outcome.GAVE_UP, index)
            self._recoveries += self._resets == 0
            self._resets += 1
            return Decision(Phase.RECOVER, index, True, recovery.actions, state.angle, reset.mode)
        if self._remaining:
            return Decision(last.phase, index, False, self._remaining, last.angle, last.mode)
        turn = self._scene.config.turn
        angle = state.angle + self._direction * min(abs(turn.angle), self._to_goal())
        return Decision(Phase.TURN, index, True, turn.actions, angle)

    def _finishing(self) -> bool:
        """Whether to turn on unasked: a regrasp takes longer than the last bit of a turn."""
        if self._resets or self._stuck or self._to_goal() > self._scene.config.finish_within:
            self._final_turns = 0
            return False
        self._final_turns += 1
        return self._final_turns <= _FINAL_PRIMITIVES * self._scene.config.turn.actions

    def _finish(self, outcome: Outcome, index: int) -> Decision:
        self.outcome = outcome
        return Decision(Phase.DONE, index)

    def _turned(self) -> float:
        return self._direction * (self._angle - self._start)

    def _to_goal(self) -> float:
        goal = self._episode.goal
        return math.inf if goal is None else abs(goal) - self._turned()

    def result(self) -> dict[str, Any]:
        """The episode so far, ready for JSON. It holds no timing, so a rerun gives the same."""
        dropped = self.outcome is Outcome.DROPPED
        unfinished = self._recoveries - self._recovered
        planned = [step for step in self.steps if "held" in step]
        resets = [step for step in planned if step["phase"] == Phase.RECOVER and step["fresh"]]
        modes = ["+".join(step["resetting"]) for step in resets if step["resetting"]]
        return {
            "version": RESULT_VERSION,
            "task": self._scene.config.name,
            "score": self._turned() if self._episode.goal is None else abs(self._to_goal()),
            "outcome": self.outcome and str(self.outcome),
            "turned": self._turned(),
            "dropped": dropped,
            "actions": sum(step["action"] >= 0 for step in planned),
            "recoveries": self._recoveries,
            "recovered": self._recovered,
            "recovery_drops": unfinished if dropped else 0,
            "recovery_timeouts": 0 if dropped else unfinished,
            "resets": len(resets),
            "modes": {mode: modes.count(mode) for mode in sorted(set(modes))},
            "fallbacks": len(self._fell_back),
            "failed_solves": sum(step["failure"] is not None for step in planned),
            "steps": planned,
        }
