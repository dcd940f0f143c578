"""The threshold p_min, from held-out states after which turning went on well."""

import math

import numpy as np

from dtour.diffusion.task_model import TaskModel
from dtour.errors import DtourError
from dtour.scene.vectors import Array

_BATCH = 16


def score_packed(model: TaskModel, states: Array) -> Array:
    """The scores (N,) of packed states (N, S or wider)."""
    unpacked = [model.scene.unpack(s.astype(float)) for s in states]
    batches = [model.score(unpacked[k : k + _BATCH]) for k in range(0, len(unpacked), _BATCH)]
    return np.concatenate([np.empty(0), *batches])


def conformal_threshold(scores: Array, false_alarm_rate: float) -> float:
    """Split conformal: a new good state scores below this with at most the given probability."""
    rank = math.floor(false_alarm_rate * (len(scores) + 1))
    if rank < 1:
        raise DtourError(
            f"{len(scores)} held-out states are too few for a false-alarm rate of "
            f"{false_alarm_rate:g}; raise training.task_episodes or monitor.false_alarm_rate"
        )
    return float(np.sort(scores)[rank - 1])
