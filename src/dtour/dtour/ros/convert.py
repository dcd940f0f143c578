"""Between the core's values and dtour's messages. Every number crosses unchanged."""

import math
from typing import Any

import numpy as np
from dtour_interfaces import msg
from dtour_interfaces.action import Act

from dtour.control.messages import Action, Decision, Phase, Verdict
from dtour.rig import names
from dtour.ros.devices import header_at
from dtour.scene import Scene, State
from dtour.scene.vectors import Array
from dtour.trajopt import Goal, Plan


def state_message(state: State, stamp: int) -> Any:
    """A ``State`` message; ``stamp`` is in ns."""
    return msg.State(header=header_at(stamp, names.FRAME), joints=state.q, object=state.o.tolist())


def state_of(message: Any) -> State:
    """The state in a ``State`` message."""
    return State(np.array(message.joints), np.array(message.object))


def likelihood_message(state: Any, verdict: Verdict | None) -> Any:
    """The ``Likelihood`` for a ``State`` message."""
    return msg.Likelihood(
        header=state.header,
        state=state,
        score=float(verdict.score) if verdict else math.nan,
        threshold=float(verdict.threshold) if verdict else math.nan,
        in_distribution=verdict is None or bool(verdict.in_distribution),
    )


def verdict_of(message: Any) -> Verdict | None:
    """The verdict in a ``Likelihood`` message; None under a method with no monitor."""
    return None if math.isnan(message.threshold) else Verdict(message.score, message.threshold)


def target_field(target: Array | None) -> list[float]:
    """Joint targets as a message's field, where empty means none."""
    return [] if target is None else target.tolist()


def target_of(field: Any) -> Array | None:
    """The inverse of :func:`target_field`. Anything but 16 values is no target."""
    return np.array(field) if len(field) == 16 else None


def act_goal(decision: Decision, state: Any, ticket: int) -> Any:
    """The goal that asks a skill to carry out ``decision`` from a ``State`` message."""
    return Act.Goal(
        ticket=ticket,
        state=state,
        phase=str(decision.phase),
        action=decision.index,
        fresh=decision.fresh,
        remaining=decision.remaining,
        angle=float(decision.angle),
        holding=[bool(holds) for holds in decision.mode or ()],
    )


def decision_of(goal: Any) -> Decision:
    """The decision in an ``Act`` goal."""
    mode = tuple(goal.holding) or None
    return Decision(Phase(goal.phase), goal.action, goal.fresh, goal.remaining, goal.angle, mode)


def plan_message(scene: Scene, action: Action, goal: Any) -> Any:
    """The ``Plan`` that answers an ``Act`` goal."""
    message = msg.Plan(
        header=goal.state.header,
        action=goal.action,
        target=target_field(action.target),
        failure=action.failure or "",
        seconds=action.seconds,
        fallback=bool(action.fallback),
    )
    if action.mode_scores:
        message.mode_scores = [float(action.mode_scores.get(m, math.nan)) for m in scene.modes]
    if plan := action.plan:
        message.holding = [bool(holds) for holds in plan.mode]
        message.trajectory, message.width = plan.x.ravel().tolist(), plan.x.shape[1]
        message.goal = scene.pack(plan.goal.state).tolist()
    return message


def action_of(scene: Scene, message: Any) -> Action:
    """The action in a ``Plan`` message. The solver's statistics do not travel with it."""
    plan = None
    if message.width:
        x = np.reshape(message.trajectory, (-1, message.width))
        goal = scene.unpack(np.array(message.goal))
        unknown = np.full((len(scene.fingers), 3), math.nan)
        mode = tuple(message.holding)
        plan = Plan(x, mode, Goal(goal, unknown, unknown), math.nan, math.nan, None, 0)
    scores = zip(scene.modes, message.mode_scores, strict=False)
    return Action(
        target_of(message.target),
        plan,
        message.failure or None,
        message.seconds,
        {mode: score for mode, score in scores if not math.isnan(score)},
        message.fallback,
    )
