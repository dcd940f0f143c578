"""Sparse sequential quadratic programming: Gauss-Newton steps, each a banded QP for PIQP."""

from dataclasses import dataclass

import numpy as np
import piqp

from dtour.scene.vectors import Array
from dtour.trajopt.problem import Evaluation, Plan, Problem
from dtour.trajopt.solvers.qp import QuadraticProgramme, build_qp, step_of

_JOINT_RADIUS, _FORCE_RADIUS = 0.3, 3.0  # rad, N: the largest step
_DAMPING = 1e-3


def solve_qp(qp: QuadraticProgramme) -> tuple[Array, float]:
    """The minimiser of ``qp``, and the objective there."""
    solver = piqp.SparseSolver()
    settings = solver.settings
    settings.kkt_solver = piqp.KKTSolver.sparse_multistage
    settings.eps_abs, settings.eps_rel, settings.max_iter = 1e-2, 1e-4, 30
    settings.eps_duality_gap_abs, settings.eps_duality_gap_rel = 2e-2, 1e-3
    settings.preconditioner_iter = 1
    solver.setup(qp.P, qp.c, None, None, qp.G, qp.h_lower, qp.h_upper, qp.z_lower, qp.z_upper)
    solver.solve()
    return np.nan_to_num(solver.result.x), solver.result.info.primal_obj


@dataclass(frozen=True)
class SqpSolver:
    """Minimises cost + penalty x violation, raising the penalty until the constraints hold.

    Attributes:
        iterations: The most QPs in one solve.
        progress: A feasible plan is final once a step gains less than this share of the merit.
        penalty: The first price of violating a constraint by its tolerance.
    """

    iterations: int = 20
    progress: float = 0.05
    penalty: float = 10.0

    def solve(self, problem: Problem, guesses: Array) -> Plan:
        """Optimise from the most promising of ``guesses`` (N, H + 1, width)."""
        penalty, shrink = self.penalty, 1.0
        equal = problem.lower == problem.upper

        def merit(at: Evaluation) -> float:
            inequalities = np.where(equal, 0.0, at.excess).max(axis=0).sum()
            total = at.cost + penalty * (np.square(at.excess[equal]).sum() + inequalities)
            return float(total) if np.isfinite(total) else np.inf

        radius = np.full(problem.layout.width, _JOINT_RADIUS)
        radius[problem.layout.f :] = _FORCE_RADIUS
        at = min((problem.evaluate(problem.clamp(guess)) for guess in guesses), key=merit)
        best, iteration, bold = at, 0, True
        while iteration < self.iterations and np.isfinite(before := merit(at)):
            iteration += 1
            z, change = solve_qp(build_qp(problem, at, shrink * radius, penalty, _DAMPING))
            step = step_of(problem, z)
            promised = at.cost + penalty * np.square(at.excess[equal]).sum() + change
            trial = problem.evaluate(problem.clamp(at.x + step))
            # Curvature often spoils a good step at first; the next one repairs it.
            if merit(trial) > before and not bold:
                for share in (0.4, 0.1):
                    trial = problem.evaluate(problem.clamp(at.x + share * step))
                    if merit(trial) < before:
                        break
                shrink = max(0.3 * min(shrink, np.abs(step / radius).max()), 0.01)
            elif merit(trial) > before:
                bold, shrink = False, 0.5 * shrink
            at = trial
            best = min(best, at, key=_rank)
            # An unrestricted step that kept its promise has left nothing for another to gain.
            kept = abs(merit(at) - promised) < self.progress * promised
            if (
                kept
                and at is best
                and at.excess.max() <= 0.7
                and np.abs(step / radius).max() < 0.9 * shrink
            ):
                break
            if abs(before - merit(at)) < self.progress * before:
                if best.excess.max() <= 1.0 or penalty >= 100 * self.penalty:
                    break
                penalty *= 10.0
        return problem.plan(best, iteration)


def _rank(at: Evaluation) -> tuple[float, float]:
    """Feasible before infeasible; then the cheaper, or the less violating."""
    return max(float(np.nan_to_num(at.excess.max(), nan=np.inf)), 1.0), at.cost
