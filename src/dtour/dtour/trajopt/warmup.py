"""Compile every kernel, or load it from the disk cache, so that none compiles mid-motion."""

import numpy as np

from dtour.scene import Scene, State, load_scene
from dtour.trajopt import Goal, build_problem, first_guess
from dtour.trajopt.solvers.qp import build_qp
from dtour.trajopt.solvers.sqp import SqpSolver


def warm_up(scene: Scene) -> None:
    """Take one step of a reset, whose problem has every term."""
    state = State(scene.nominal, np.zeros(scene.object.dof))
    problem = build_problem(scene, state, scene.modes[0], Goal.like(scene, state, 0.0), 2)
    plan = SqpSolver(iterations=1).solve(problem, first_guess(problem)[None])
    build_qp(problem, problem.evaluate(plan.x), np.ones(problem.layout.width), 1.0, 1.0).matrices()


def warm_up_shipped() -> None:
    """The same with no scene at hand: every task uses the same kernels."""
    warm_up(load_scene("valve"))


if __name__ == "__main__":
    warm_up_shipped()
