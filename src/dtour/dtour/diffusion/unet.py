"""A small temporal U-Net. Tensors are (batch, rows, channels) throughout."""

import math
from itertools import pairwise

import torch
from torch import Tensor, nn
from torch.nn import functional

from dtour.diffusion.schedule import LEVELS


class TemporalConv(nn.Linear):
    """A convolution over three rows, as one matrix product: at this size far faster on a CPU."""

    def __init__(self, inputs: int, outputs: int, stride: int = 1) -> None:
        super().__init__(3 * inputs, outputs)
        self.stride = stride

    def forward(self, input: Tensor) -> Tensor:
        padded, rows, stride = functional.pad(input, (0, 0, 1, 1)), input.shape[1], self.stride
        windows = torch.cat([padded[:, k : k + rows : stride] for k in range(3)], dim=-1)
        return functional.linear(windows, self.weight, self.bias)


class ResidualBlock(nn.Module):
    """x + W silu(conv(norm(x)) + context)."""

    def __init__(self, channels: int, context: int) -> None:
        super().__init__()
        self.norm, self.conv = nn.LayerNorm(channels), TemporalConv(channels, channels)
        self.context, self.mix = nn.Linear(context, channels), nn.Linear(channels, channels)

    def forward(self, x: Tensor, context: Tensor) -> Tensor:
        return x + self.mix(functional.silu(self.conv(self.norm(x)) + self.context(context)))


class LevelEmbedding(nn.Module):
    """Sinusoidal embedding of the noise level, and of whether the first row is in-painted."""

    table: Tensor

    def __init__(self, width: int) -> None:
        super().__init__()
        phases = torch.arange(LEVELS)[:, None] * torch.logspace(-0.7, -math.log10(LEVELS), 8)
        waves = torch.cat([phases.sin(), phases.cos()], dim=1)
        table = torch.stack([functional.pad(waves, (0, 1), value=flag) for flag in (-1.0, 1.0)])
        self.register_buffer("table", table, persistent=False)
        self.linear = nn.Linear(table.shape[-1], width)

    def forward(self, level: Tensor, painted: bool) -> Tensor:
        """(B, 1, width) for levels (B,)."""
        return functional.silu(self.linear(self.table[int(painted), level]))[:, None]


class TemporalUnet(nn.Module):
    """Three resolutions, of ``width``, 1.5 ``width`` and 2 ``width`` channels."""

    def __init__(self, rows: int, inputs: int, outputs: int, width: int) -> None:
        super().__init__()
        widths = (width, 3 * width // 2, 2 * width)
        pairs = list(pairwise(widths))
        self.enter, self.leave = nn.Linear(inputs, width), nn.Linear(width, outputs)
        self.position = nn.Parameter(0.3 * torch.randn(rows, width))
        self.encoder = nn.ModuleList(ResidualBlock(fine, width) for fine, _ in pairs)
        self.down = nn.ModuleList(TemporalConv(fine, coarse, stride=2) for fine, coarse in pairs)
        self.middle = nn.ModuleList(ResidualBlock(widths[-1], width) for _ in range(2))
        self.up = nn.ModuleList(nn.Linear(coarse, 2 * fine) for fine, coarse in pairs[::-1])
        self.decoder = nn.ModuleList(ResidualBlock(fine, width) for fine, _ in pairs[::-1])
        nn.init.zeros_(self.leave.weight)

    def forward(self, x: Tensor, context: Tensor) -> tuple[Tensor, Tensor]:
        """The output (B, rows, outputs), and the bottleneck's features (B, rows / 4, 2 width)."""
        x, skips = self.enter(x) + self.position, []
        for block, down in zip(self.encoder, self.down, strict=True):
            skips.append(block(x, context))
            x = down(skips[-1])
        for block in self.middle:
            x = block(x, context)
        features = x
        for up, block in zip(self.up, self.decoder, strict=True):
            skip = skips.pop()
            x = block(skip + up(x).view(len(x), -1, skip.shape[2])[:, : skip.shape[1]], context)
        return self.leave(x), features
