"""The forward process  x_k = sqrt(a_k) x_0 + sqrt(1 - a_k) e,  with a cosine schedule.

dtour works with y_k = x_k / sqrt(a_k) = x_0 + sigma_k e, which is the same process rescaled.
"""

import numpy as np
import torch
from torch import Tensor

LEVELS = 256


def _sigmas() -> np.ndarray:
    curve = np.cos((np.arange(LEVELS + 1) / LEVELS + 0.008) / 1.008 * np.pi / 2) ** 2
    retained = np.cumprod(1 - np.minimum(1 - curve[1:] / curve[:-1], 0.999))
    return np.sqrt(1 / retained - 1)


SIGMA = _sigmas()  # (LEVELS,)


def descend(top: int, steps: int, bottom: int = 0) -> list[int]:
    """Up to ``steps`` evenly spaced levels from ``top`` down towards ``bottom``."""
    return sorted({round(k) for k in np.linspace(top, bottom, steps + 1)[:-1]}, reverse=True)


def reverse_step(noisy: Tensor, clean: Tensor, level: int, to: int, noise: Tensor) -> Tensor:
    """Draw from q(y_to | y_level, x_0 = ``clean``); ``noise`` is standard normal.

    Between neighbouring levels this is DDPM's step.
    """
    kept = float((SIGMA[to] / SIGMA[level]) ** 2)
    return torch.lerp(clean, noisy, kept).add_(noise, alpha=float(SIGMA[to] * np.sqrt(1 - kept)))


def kl_weight(level: int) -> float:
    """KL(q(x_{k-1} | x_k, x_0) || p(x_{k-1} | x_k)) divided by |x_0 - predicted x_0|^2.

    The two are Gaussians of one variance, whose means differ only through the prediction.
    """
    return float(0.5 * (SIGMA[level - 1] ** -2 - SIGMA[level] ** -2))
