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
    z, objective = _iterate(*qp)
    return (z, objective) if math.isfinite(objective) else None


@kernel
def _iterate(
    band: Array,
    c: Array,
    places: Array,
    entries: Array,
    h_lower: Array,
    h_upper: Array,
    z_lower: Array,
    z_upper: Array,
) -> tuple[Array, float]:
    bound = np.where(h_lower > -np.inf, h_lower, h_upper)
    outward = np.where(h_lower > -np.inf, -1.0, 1.0)
    active = -outward * bound > -_NEAR
    side = (z_upper < 1e-9) * 1 - (z_lower > -1e-9) * 1  # the bound that each variable is at
    slack = z_upper == np.inf
    for _ in range(_ROUNDS):
        matrix, z = band.copy(), -c
        for j in range(len(z)):
            if side[j]:
                matrix[j, 0] += _BOUND_STIFFNESS
                z[j] += _BOUND_STIFFNESS * (z_upper[j] if side[j] > 0 else z_lower[j])
        for a in range(len(places)):
            row, j = places[a, 0], places[a, 1]
            if active[row] and not slack[j]:
                z[j] += _STIFFNESS * bound[row] * entries[a]
                b = a
                while not slack[places[b, 1]]:  # a row's entries ascend, and end with its slack
                    matrix[j, places[b, 1] - j] += _STIFFNESS * entries[a] * entries[b]
                    b += 1
        _solve_banded(matrix, z)
        beyond = -bound
        for a in range(len(places)):
            beyond[places[a, 0]] += entries[a] * z[places[a, 1]]
        beyond *= outward
        now_active, now_side = beyond > 0.0, (z > z_upper) * 1 - (z < z_lower) * 1
        changed = np.abs(beyond[now_active != active])
        if (changed < 1e-4).all() and (now_side == side).all():
            return z, _objective(band, c, z) if (beyond < _STRETCH).all() else np.inf
        active, side = now_active, now_side
    return c, np.inf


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
