"""The best linear denoiser, which the U-Net then only has to correct.

If trajectories were Gaussian, with mean m and covariance U diag(v) U^T, the clean trajectory
given y = x + sigma e would be  m + U diag(v / (v + sigma^2)) U^T (y - m).  Starting from that,
a small network trains in minutes and samples well in a few steps.
"""

from typing import NamedTuple

import torch
from torch import Tensor, nn

_RANK = 128
_RIDGE = 1e-3


class Guidance(NamedTuple):
    """Steers sampling towards p(x) exp(``reward`` . x), given that x[``pinned``] = ``values``."""

    reward: Tensor  # (rows, channels)
    pinned: list[int]  # channels of the first row
    values: Tensor


class GaussianDenoiser(nn.Module):
    """Index 0 of ``basis`` and ``variance`` is unconditioned; index 1 is given the first row."""

    mean: Tensor
    gain: Tensor
    basis: Tensor
    variance: Tensor

    def __init__(self, rows: int, channels: int) -> None:
        super().__init__()
        size = rows * channels
        rank = min(size, _RANK)
        self.register_buffer("mean", torch.zeros(size))
        self.register_buffer("gain", torch.zeros(channels, size))
        self.register_buffer("basis", torch.zeros(2, size, rank))
        self.register_buffer("variance", torch.zeros(2, rank))

    def fit(self, data: Tensor) -> None:
        """Take the moments of ``data`` (N, rows, channels)."""
        flat, first = data.flatten(1), slice(len(self.gain))
        self.mean.copy_(flat.mean(dim=0))
        covariance = torch.zeros(len(self.mean), len(self.mean), dtype=torch.float64)
        for chunk in flat.split(4096):
            centred = (chunk - self.mean).double()
            covariance += centred.T @ centred / len(flat)
        ridge = _RIDGE * torch.eye(len(self.gain))
        gain = torch.linalg.solve(covariance[first, first] + ridge, covariance[first])
        self.gain.copy_(gain)
        for index, matrix in enumerate((covariance, covariance - covariance[:, first] @ gain)):
            values, vectors = torch.linalg.eigh(matrix)
            rank = self.variance.shape[1]
            self.basis[index], self.variance[index] = (
                vectors[:, -rank:],
                values[-rank:].clamp(min=0),
            )

    def forward(
        self, noisy: Tensor, sigma: Tensor, first: Tensor | None, guidance: Guidance | None = None
    ) -> Tensor:
        """x_0 for ``noisy`` (B, rows, channels), ``sigma`` (B, 1) and ``first`` (B, channels).

        Guidance needs one ``sigma`` for the whole batch. For a Gaussian it is exact.
        """
        mean, given = self.mean, int(first is not None)
        if first is not None:
            mean = torch.addmm(mean, first - mean[: len(self.gain)], self.gain)
        basis, variance = self.basis[given], self.variance[given]
        trust = variance / (variance + sigma * sigma)
        estimate = torch.addmm(mean, ((noisy.flatten(1) - mean) @ basis) * trust, basis.T)
        if guidance:
            root, pinned = basis * (sigma * trust.sqrt()), guidance.pinned  # of the posterior
            estimate = estimate + root @ (guidance.reward.flatten() @ root)
            covariance = root[pinned] @ root.T
            own = covariance[:, pinned] + _RIDGE * torch.eye(len(pinned))
            estimate += (guidance.values - estimate[:, pinned]) @ torch.linalg.solve(
                own, covariance
            )
        return estimate.view_as(noisy)
