"""One stage of the cascade: from power spectra to gains for every bin."""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor, nn

BINS_IN_CACHE = 2**16


class Context(NamedTuple):
    """What every stage knows besides the spectra."""

    bs_position: Tensor  # (3, L): functions of each BS bin's distance from endfire
    ms_position: Tensor  # (M, 1, 1): the same for each MS bin
    summary: Tensor  # (B, 3): the logarithms of the total power, of S and of U
    observed: Tensor  # (M, B, L): the first spectrum of every stage, compressed


def compress(power: Tensor) -> Tensor:
    return (power + 1).log_()


class Stage(nn.Module):
    """A trunk along the L BS bins, on spectra pooled over the M MS bins, then a head per bin.

    The trunk's cost does not grow with M, and no weight depends on L or M.
    """

    def __init__(
        self, spectra: int, gains: int, width: int, head: int, dilations: Sequence[int]
    ) -> None:
        super().__init__()
        self.stem = nn.Linear(2 * spectra + 3, width, bias=False)
        self.summary = nn.Linear(3, width)
        self.mean = nn.Linear(width, width, bias=False)
        self.convolutions = nn.ModuleList(
            nn.Conv2d(width, width, (1, 3), dilation=(1, step)) for step in dilations
        )
        self.from_trunk = nn.Linear(width, head)
        self.from_bin = nn.Linear(spectra, head, bias=False)
        self.from_ms = nn.Linear(3, head, bias=False)
        self.out = nn.Linear(head, gains)
        self.dilations = list(dilations)
        with torch.no_grad():
            # A skip connection folded into the centre tap costs no pass over the data.
            for convolution in self.convolutions:
                convolution.get_parameter("weight")[:, :, 0, 1] += torch.eye(width)
            for layer in (self.stem, self.from_bin):  # their inputs reach about 10
                layer.weight /= 2

    def forward(
        self, powers: list[Tensor], ms_power: Tensor, context: Context, state: Tensor | None
    ) -> tuple[Tensor, Tensor]:
        """Returns gains (G, M, B, L), and the trunk's output (B, L, C) for the next stage.

        powers, each (M, B, L), are spectra over σ²; ms_power (M, B, 1) says which MS bins matter.
        """
        share = (ms_power + 1e-3) / (ms_power.mean(0) + 1e-3)
        state = self._trunk(powers, share, context, state)
        return self._head(powers, share, context, state), state

    def _trunk(
        self, powers: list[Tensor], share: Tensor, context: Context, state: Tensor | None
    ) -> Tensor:
        _, batch, bins = powers[0].shape
        focus = share.square() / share.square().sum(0)
        poolings = torch.cat([torch.full_like(focus, 1 / len(focus)), focus], 2).permute(1, 2, 0)
        pooled = torch.stack([poolings @ power.transpose(0, 1) for power in powers])
        pooled = compress(pooled).permute(2, 0, 1, 3).flatten(0, 1)
        features = torch.cat([pooled, context.bs_position[:, None].expand(-1, batch, -1)])
        x = (features.flatten(1).T @ self.stem.weight.T).view(batch, bins, -1)
        x += self.summary(context.summary)[:, None]
        if state is not None:
            x += state
        x = x.relu_()
        # One circular padding serves all the convolutions, even where it wraps more than once.
        laps, rest = divmod(sum(self.dilations), bins)
        padded = torch.cat([x[:, bins - rest :], *[x] * (2 * laps + 1), x[:, :rest]], 1)
        x = padded.add_(self.mean(x.mean(1))[:, None])
        x = x[:, None].permute(0, 3, 1, 2)  # channels last in memory: oneDNN's fast layout
        for convolution in self.convolutions:
            x = convolution(x).relu_()
        return x.permute(0, 2, 3, 1).reshape(batch, bins, -1)

    def _head(self, powers: list[Tensor], share: Tensor, context: Context, state: Tensor) -> Tensor:
        neighbours = (share.roll(1, 0) + share.roll(-1, 0)) / 2
        ms_features = torch.stack(
            [(share + 0.02).log(), (neighbours + 0.02).log(), context.ms_position.expand_as(share)]
        )
        from_ms = _along_first(self.from_ms, ms_features)
        from_trunk = _along_first(self.from_trunk, state.permute(2, 0, 1))[:, None]

        def gains(rows: slice) -> Tensor:
            own = torch.stack([context.observed[rows], *(compress(p[rows]) for p in powers[1:])])
            hidden = _along_first(self.from_bin, own).add_(from_ms[:, rows]).add_(from_trunk)
            return _along_first(self.out, hidden.relu_())

        if not torch.is_inference_mode_enabled():
            return gains(slice(None))
        # The hidden layer is the largest tensor by far. A few MS bins at a time fit the cache.
        step = max(1, BINS_IN_CACHE // powers[0][0].numel())
        return torch.cat([gains(slice(m, m + step)) for m in range(0, len(share), step)], 1)


def _along_first(layer: nn.Linear, x: Tensor) -> Tensor:
    """Applies a linear layer to the first axis, so that the long axes stay contiguous."""
    flat = x.flatten(1)
    if layer.bias is None:
        return (layer.weight @ flat).unflatten(1, x.shape[1:])
    return torch.addmm(layer.bias[:, None], layer.weight, flat).unflatten(1, x.shape[1:])
