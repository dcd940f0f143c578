"""A short cut for a QP whose active constraints are nearly known, as in any re-optimisation.

The inequalities that are thought to be active become stiff springs, and one banded Cholesky
solve gives the minimiser. That is repeated until the springs that are stretched are the ones
that were put in. If it does not settle at once, the QP goes to PIQP.
"""

import math

import numpy as np

from dtour.jit import kernel
from dtour.scene.vectors import Array
from dtour.trajopt.solvers.qp import QuadraticProgramme

_ROUNDS = 8
_STIFFNESS = 2e3  # of a constraint row, whose unit is its tolerance
_BOUND_STIFFNESS = 1e8
_NEAR = 0.05  # a row this close to its bound starts out active
_STRETCH = 0.1  # the most that a row may end beyond its bound


def solve_by_active_set(qp: QuadraticProgramme) -> tuple[Array, float] | None:
    """The minimiser with no slack used, and the objective there; None if it was not found."""
    rows, variables = np.empty((4, len(qp.h_lower))), np.empty((2, len(qp.c)))
    objective = _iterate(qp, np.empty_like(qp.band), *variables, *rows)
    return (variables[0], objective) if math.isfinite(objective) else None


@kernel
def _iterate(
    qp: QuadraticProgramme,
    matrix: Array,
    z: Array,
    side: Array,
    outward: Array,
    bound: Array,
    active: Array,
    beyond: Array,
) -> float:
    """Fill ``z`` and return the objective, or infinity. The other arrays are room to work in.

    ``side`` is the bound that a variable is at, and ``outward`` the one that a row has: -1 or 1.
    """
    for j in range(len(z)):
        side[j] = int(qp.z_upper[j] < 1e-9) - int(qp.z_lower[j] > -1e-9)
    for row in range(len(bound)):
        outward[row] = -1.0 if qp.h_lower[row] > -np.inf else 1.0
        bound[row] = qp.h_lower[row] if outward[row] < 0 else qp.h_upper[row]
        active[row] = outward[row] * bound[row] < _NEAR
    for _ in range(_ROUNDS):
        _add_springs(qp, bound, active, side, matrix, z)
        _solve_banded(matrix, z)
        for row in range(len(bound)):
            beyond[row] = -bound[row]
        for a in range(len(qp.places)):
            beyond[qp.places[a, 0]] += qp.entries[a] * z[qp.places[a, 1]]
        settled, stretch = True, 0.0
        for row in range(len(bound)):
            beyond[row] *= outward[row]
            settled &= (beyond[row] > 0.0) == active[row] or abs(beyond[row]) < 1e-4
            active[row], stretch = beyond[row] > 0.0, max(stretch, beyond[row])
        for j in range(len(z)):
            now = int(z[j] > qp.z_upper[j]) - int(z[j] < qp.z_lower[j])
            settled &= now == side[j]
            side[j] = now
        if settled:
            return _objective(qp.band, qp.c, z) if stretch < _STRETCH else np.inf
    return np.inf


@kernel
def _add_springs(
    qp: QuadraticProgramme, bound: Array, active: Array, side: Array, matrix: Array, z: Array
) -> None:
    """Fill the normal equations: the band of their ``matrix``, and their right-hand side ``z``."""
    places, entries = qp.places, qp.entries
    for j in range(len(z)):
        z[j], into, given = -qp.c[j], matrix[j], qp.band[j]
        for k in range(len(given)):
            into[k] = given[k]
        if side[j]:
            matrix[j, 0] += _BOUND_STIFFNESS
            z[j] += _BOUND_STIFFNESS * (qp.z_upper[j] if side[j] > 0 else qp.z_lower[j])
    for a in range(len(places)):
        row, j = places[a, 0], places[a, 1]
        if active[row] and qp.z_upper[j] < np.inf:
            z[j] += _STIFFNESS * bound[row] * entries[a]
            b = a
            while qp.z_upper[places[b, 1]] < np.inf:  # a row's entries ascend, and end in its slack
                matrix[j, places[b, 1] - j] += _STIFFNESS * entries[a] * entries[b]
                b += 1


@kernel
def _objective(band: Array, c: Array, z: Array) -> float:
    total = 0.0
    for i in range(len(z)):
        product = c[i] + 0.5 * band[i, 0] * z[i]
        for k in range(1, min(band.shape[1], len(z) - i)):
            product += band[i, k] * z[i + k]
        total += product * z[i]
    return total


@kernel
def _solve_banded(band: Array, x: Array) -> None:
    """Solve M x = x in place, by L D L^T; ``band[i, k]`` is M[i, i + k], and is overwritten."""
    for i in range(len(x)):
        row, length = band[i], band.shape[1]
        while length > 1 and row[length - 1] == 0.0:
            length -= 1
        inverse = 1.0 / row[0]
        for k in range(1, length):
            if row[k] != 0.0:
                factor, below, rest = row[k] * inverse, band[i + k], row[k:length]
                x[i + k] -= factor * x[i]
                for m in range(len(rest)):
                    below[m] -= factor * rest[m]
    for i in range(len(x) - 1, -1, -1):
        total = x[i]
        for k in range(1, min(band.shape[1], len(x) - i)):
            total -= band[i, k] * x[i + k]
        x[i] = total / band[i, 0]
