"""Recovery by search: the paper's Algorithm 1."""

from dtour.control.messages import Action, Decision
from dtour.control.skill import Skill
from dtour.diffusion.task_model import TaskModel
from dtour.scene import Scene, State
from dtour.trajopt import Goal

_GOALS = 3  # projections to try before giving up on finding any feasible reset


class SearchRecovery(Skill):
    """Projects the state in distribution, optimises each mode, and takes the best ending."""

    def __init__(self, scene: Scene, model: TaskModel) -> None:
        super().__init__(scene)
        self.task_model = model

    def begin(self, state: State, decision: Decision) -> Action:
        modes = self.possible_modes(state)
        for projection in self.task_model.project(state, decision.index)[:_GOALS]:
            goal = Goal.like(self.scene, projection, state.angle)
            plans = [self.optimise(state, mode, goal, decision.remaining) for mode in modes]
            if feasible := [plan for plan in plans if not plan.failure]:
                scores = self.task_model.score([self.scene.unpack(plan.x[-1]) for plan in feasible])
                rated = {plan.mode: float(s) for plan, s in zip(feasible, scores, strict=True)}
                return Action(None, feasible[int(scores.argmax())], mode_scores=rated)
        return Action(None, min(plans, key=lambda plan: plan.violation))
