"""The task policy: trajectory optimisation, started from the task model's samples."""

from typing import TYPE_CHECKING

import numpy as np

from dtour.control.messages import Action, Decision, Phase
from dtour.control.skill import Skill
from dtour.scene import Scene, State
from dtour.scene.vectors import Array
from dtour.trajopt import Goal

if TYPE_CHECKING:
    from dtour.diffusion.task_model import TaskModel


class TurnPolicy(Skill):
    """Closes the fingers at the start, and turns the object with all of them in contact."""

    def __init__(self, scene: Scene, model: "TaskModel | None" = None) -> None:
        super().__init__(scene)
        self._model = model

    def guesses(self, state: State) -> Array | None:
        """Whole turns (N, H + 1, width) for the optimiser to start from."""
        return self._model.sample(state) if self._model else None

    def begin(self, state: State, decision: Decision) -> Action:
        upright = np.append(np.zeros(len(state.o) - 1), decision.angle)
        goal = Goal.at(self.scene, State(state.q, upright))
        guesses = self.guesses(state) if decision.phase is Phase.TURN else None
        plan = self.optimise(state, self.scene.holding, goal, decision.remaining, guesses)
        return Action(None, plan)
