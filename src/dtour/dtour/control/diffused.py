"""D-TOUR's online recovery: the recovery model proposes the whole optimisation problem."""

from dataclasses import replace

import numpy as np

from dtour.control.messages import Action, Decision
from dtour.control.search import SearchRecovery
from dtour.diffusion.recovery_model import RecoveryModel
from dtour.diffusion.task_model import TaskModel
from dtour.scene import Scene, State
from dtour.trajopt import Goal


class DiffusedRecovery(SearchRecovery):
    """Takes mode, goal, contact patches and first guesses from samples; searches if that fails."""

    def __init__(self, scene: Scene, task_model: TaskModel, model: RecoveryModel) -> None:
        super().__init__(scene, task_model)
        self.recovery_model = model

    def begin(self, state: State, decision: Decision) -> Action:
        trajectories, indices, likelihoods = self.recovery_model.propose(state, decision.index)
        weights = np.exp(likelihoods - likelihoods.max())
        sums = np.bincount(indices, weights, len(self.scene.modes)) / weights.sum()
        shares = dict(zip(self.scene.modes, sums.tolist(), strict=True))
        mode = max(self.possible_modes(state), key=lambda mode: shares[mode])
        if (chosen := indices == self.scene.modes.index(mode)).any():
            best = trajectories[chosen][np.argmax(likelihoods[chosen])]
            goal = Goal.like(self.scene, self.scene.unpack(best[-1]), state.angle)
            plan = self.optimise(state, mode, goal, decision.remaining, trajectories[chosen])
            if not plan.failure:
                return Action(None, plan, mode_scores=shares)
        return replace(super().begin(state, decision), fallback=True)
