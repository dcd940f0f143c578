"""Recovery without learning: put the fingers back at the nominal grasp."""

import numpy as np

from dtour.control.messages import Action, Decision
from dtour.control.skill import Skill
from dtour.scene import Scene, State
from dtour.trajopt import Goal


class NominalRegrasp(Skill):
    """Resets the fingers that the decision names."""

    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        self.grasp = State(scene.nominal, np.zeros(scene.object.dof))

    def begin(self, state: State, decision: Decision) -> Action:
        goal = Goal.like(self.scene, self.grasp, state.angle)
        mode = decision.mode or self.scene.modes[0]
        return Action(None, self.optimise(state, mode, goal, decision.remaining))
