"""States labelled by what the simulator does next, to judge a detector by."""

import math
from typing import NamedTuple

from dtour.control.methods import Method
from dtour.evaluate.episode import Episode
from dtour.scene import State
from dtour.sim import Trial

_SHORT_OF = 0.5  # of the fastest turn that the planner allows


class Labelled(NamedTuple):
    """A state in which the monitor is asked."""

    seed: int
    action: int
    state: State
    bad: bool


def goes_wrong(method: Method, state: State, seed: int) -> bool:
    """Whether turning on from ``state`` without recovery stalls or drops.

    It is given half a primitive, under ``seed``'s disturbances, and has stalled if it makes less
    than half of the progress that the planner's speed limit allows.
    """
    config = method.scene.config
    trial = Trial(method.scene, seed)
    trial.simulator.reset(state)
    episode = Episode(method, seed, trial)
    for _ in episode.steps():
        pass
    result = episode.result()
    fastest = min(config.episode.max_actions * config.planner.max_turn, abs(config.turn.angle))
    return bool(result["dropped"] or result["turned"] < _SHORT_OF * fastest)


def labelled_episode(method: Method, seed: int) -> list[Labelled]:
    """The states of two primitives' worth of one episode.

    Even seeds never recover, so they run into trouble; odd seeds regrasp on the schedule, so
    they show the grasps that resets leave.
    """
    actions = method.scene.config.turn.actions

    def lasting(name: str, count: int) -> Method:
        return method.variant(name, method.scene.endless(count))

    probe = lasting("none", math.ceil(actions / 2))
    episode, states = Episode(lasting("scheduled" if seed % 2 else "none", 2 * actions), seed), []
    for step in episode.steps():
        index, decision = step.decision.index, step.decision
        if index >= 0 and (decision.fresh or decision.phase == "turn"):
            bad = goes_wrong(probe, step.state, 1000 * (seed + 1) + index)
            states.append(Labelled(seed, index, step.state, bad))
    return states
