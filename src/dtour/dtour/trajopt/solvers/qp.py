"""The quadratic programme of one SQP step, assembled in compiled code.

Each step's variables are ordered [controls, slack, state], so that they lie next to the state
before them and the matrices are banded. Constraint rows are scaled by their tolerances.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from dtour.jit import kernel
from dtour.scene.vectors import Array
from dtour.trajopt.problem import Evaluation, Problem


class QuadraticProgramme(NamedTuple):
    """Minimise z^T P z / 2 + c^T z  with  h_lower <= G z <= h_upper  and bounds on z."""

    band: Array  # P's upper triangle: band[i, k] is P[i, i + k]
    c: Array
    places: Array  # (N, 2) the row and column of each of G's entries, row by row
    entries: Array  # (N,)
    h_lower: Array  # each row has one finite bound
    h_upper: Array
    z_lower: Array
    z_upper: Array

    def matrices(self) -> tuple[sparse.csc_matrix, sparse.csc_matrix]:
        """P's upper triangle, and G."""
        size, (row, offset) = len(self.c), np.nonzero(self.band)
        places = np.column_stack([row, row + offset]).astype(np.int32)
        return (
            sparse.csc_matrix(_by_column(places, self.band[row, offset], size), (size, size)),
            sparse.csc_matrix(
                _by_column(self.places, self.entries, size), (len(self.h_lower), size)
            ),
        )


def build_qp(
    problem: Problem, at: Evaluation, radius: Array, penalty: float, damping: float
) -> QuadraticProgramme:
    """Linearise ``problem`` at ``at`` for a step within ``radius`` (width,) of each row.

    Equalities enter the Gauss-Newton objective as ``penalty`` times their squares, and each
    step's inequalities share a slack that costs ``penalty`` a unit, so the QP always has a
    solution. An inequality that no step within the radius can break is left out.
    """
    state, x = problem.layout.dq, at.x[1:]
    band, c, places, entries, h_lower, h_upper = _assemble(
        at.value, at.jacobian, problem.lower, problem.upper, problem.tolerance, radius, penalty
    )
    band[:, 0] += damping
    slack = np.zeros((len(x), 1))
    lower = np.maximum(problem.x_lower - x, -radius)
    upper = np.minimum(problem.x_upper - x, radius)
    z_lower = np.hstack([lower[:, state:], slack, lower[:, :state]]).ravel()
    z_upper = np.hstack([upper[:, state:], slack + np.inf, upper[:, :state]]).ravel()
    return QuadraticProgramme(band, c, places, entries, h_lower, h_upper, z_lower, z_upper)


def step_of(problem: Problem, z: Array) -> Array:
    """The change of the trajectory (H + 1, width) that a QP solution stands for."""
    at, z = problem.layout, z.reshape(problem.horizon, -1)
    step = np.zeros((problem.horizon + 1, at.width))
    step[1:, : at.dq], step[1:, at.dq :] = z[:, -at.dq :], z[:, : at.width - at.dq]
    return step


@kernel
def _assemble(
    value: Array,
    jacobian: Array,
    lower: Array,
    upper: Array,
    tolerance: Array,
    radius: Array,
    penalty: float,
) -> tuple[Array, Array, Array, Array, Array, Array]:
    """The first six fields of the programme."""
    count, horizon, span = jacobian.shape
    width, costs = len(radius), count - len(lower)
    state = span - width
    size, slack = horizon * (width + 1), width - state
    place = np.empty(span, np.int64)  # of a Jacobian column, from its step's first variable
    place[:state] = np.arange(-state, 0)
    place[state : 2 * state] = np.arange(slack + 1, width + 1)
    place[2 * state :] = np.arange(slack)
    order = np.argsort(place)
    hessian, gradient = np.zeros((size, span + 1)), np.zeros(size)
    room = 2 * lower.size
    h_lower, h_upper = np.full(room, -np.inf), np.full(room, np.inf)
    triples, entries = np.empty((room * 24 + span, 2), np.int32), np.empty(room * 24 + span)
    index, slope = np.empty(span, np.int64), np.empty(span)
    rows = filled = 0
    for t in range(horizon):
        first = t * (width + 1)
        gradient[first + slack], hessian[first + slack, 0] = penalty, 0.01 * penalty
        for r in range(count):
            low = high = 0.0
            scale = weight = 1.0
            if r >= costs:
                low, high, weight = lower[r - costs, t], upper[r - costs, t], penalty
                scale = 1.0 / tolerance[r - costs, 0]
            n, reach = 0, 0.0
            for c in order[state if t == 0 else 0 :]:
                if jacobian[r, t, c] != 0.0:
                    index[n], slope[n] = first + place[c], scale * jacobian[r, t, c]
                    reach += abs(slope[n]) * radius[c - state if c >= state else c]
                    n += 1
            low, high = scale * (low - value[r, t]), scale * (high - value[r, t])
            if low == high:
                for a in range(n):
                    gradient[index[a]] -= 2.0 * weight * low * slope[a]
                    for b in range(a + 1):
                        hessian[index[b], index[a] - index[b]] += 2.0 * weight * slope[a] * slope[b]
                continue
            for sign, bound in ((1.0, low), (-1.0, high)):
                if sign * bound > -reach:
                    if filled + n + 1 > len(entries):
                        triples = np.concatenate((triples, triples))
                        entries = np.concatenate((entries, entries))
                    (h_lower if sign > 0 else h_upper)[rows] = bound
                    for a in range(n + 1):
                        triples[filled, 0] = rows
                        triples[filled, 1] = index[a] if a < n else first + slack
                        entries[filled] = slope[a] if a < n else sign
                        filled += 1
                    rows += 1
    return hessian, gradient, triples[:filled], entries[:filled], h_lower[:rows], h_upper[:rows]


@kernel
def _by_column(places: Array, entries: Array, size: int) -> tuple[Array, Array, Array]:
    """Compressed sparse columns of ``entries`` at (row, column) ``places``, sorted by row."""
    starts = np.zeros(size + 1, np.int32)
    for k in range(len(places)):
        starts[places[k, 1] + 1] += 1
    for j in range(size):
        starts[j + 1] += starts[j]
    cursor, rows, data = starts.copy(), np.empty(len(places), np.int32), np.empty(len(places))
    for k in range(len(places)):
        at = cursor[places[k, 1]]
        rows[at], data[at] = places[k, 0], entries[k]
        cursor[places[k, 1]] += 1
    return data, rows, starts
