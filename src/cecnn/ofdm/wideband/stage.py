"""One stage of the wideband network: from angle-delay power spectra to gains for every bin."""

import math
from functools import lru_cache
from typing import NamedTuple

import torch
from torch import Tensor, nn

from cecnn.core.torch_state import lasting

DELAY_STEPS, ANGLE_STEPS = (1, 3, 9), (1, 2)
SUMMARY, PER_GROUP, NEARBY = 9, 3, 5  # the numbers of features in a Context
BINS_IN_CACHE = 2**14
STEM_SPAN = 3  # log-powers reach about 15, so the layers that read them start this much smaller
CARRIED = 0.5  # of a trunk's output, into the next stage's; so that the sum stays bounded


class Context(NamedTuple):
    """What every stage knows besides the spectra."""

    plane: tuple[int, ...]  # the angle bins, as rows and columns
    summary: Tensor  # (B, SUMMARY): the total power, and the logarithms of the sizes
    groups: Tensor  # (B, E, PER_GROUP): each group's power and rank
    shares: Tensor  # (B, E): of the signal
    nearby: Tensor  # (B, NEARBY, A·D): logarithms of local means, of the groups' pooled power


@lru_cache(maxsize=256)
@lasting()
def _neighbours(batch: int, shape: tuple[int, ...], step: int, device: torch.device) -> Tensor:
    """For each bin of a cyclic `shape`: itself, and those `step` away along each axis. Flat."""
    bins = torch.arange(batch * math.prod(shape), dtype=torch.int32, device=device).view(
        batch, *shape
    )
    moved = [bins.roll(way, 1 + axis) for axis in range(len(shape)) for way in (step, -step)]
    return torch.stack([bins, *moved], -1).flatten()


class Trunk(nn.Module):
    """Residual dilated circular convolutions, over one axis of delays or two of angles."""

    def __init__(self, inputs: int, width: int, axes: int, steps: tuple[int, ...]) -> None:
        super().__init__()
        self.steps = steps
        self.stem = nn.Linear(inputs, width, bias=False)
        self.mean = nn.Linear(width, width, bias=False)
        self.convolutions = nn.ModuleList(nn.Linear((2 * axes + 1) * width, width) for _ in steps)

    def forward(self, features: Tensor, offset: Tensor, shape: tuple[int, ...]) -> Tensor:
        """Features (B, F, bins) and an offset that broadcasts -> (B, bins, width)."""
        batch, _, bins = features.shape
        x = offset.baddbmm(features.mT, self.stem.weight.T.expand(batch, -1, -1)).relu_()
        x = (x + x.mean(1).mm(self.mean.weight.T)[:, None]).view(batch * bins, -1)
        for step, layer in zip(self.steps, self.convolutions, strict=True):
            taps = x.index_select(0, _neighbours(batch, shape, step, x.device)).view(len(x), -1)
            x = x + layer.forward(taps).relu_()
        return x.view(batch, bins, -1)


class WidebandStage(nn.Module):
    """Two trunks on spectra pooled along angle or delay, then a small head for each bin.

    Real scatterers couple angle and delay. Only the head sees that, through local averages.
    """

    def __init__(self, spectra: int, gains: int, width: int, head: int) -> None:
        super().__init__()
        self.summary = nn.Linear(SUMMARY, 2 * width)
        self.delay = Trunk(2 * spectra, width, 1, DELAY_STEPS)
        self.angle = Trunk(2 * spectra, width, 2, ANGLE_STEPS)
        self.from_delay = nn.Linear(width, head, bias=False)
        self.from_angle = nn.Linear(width, head, bias=False)
        self.from_group = nn.Linear(PER_GROUP + 1, head)
        self.from_margins = nn.Linear(2, head, bias=False)
        self.from_nearby = nn.Linear(NEARBY, head, bias=False)
        self.from_bin = nn.Linear(spectra, head, bias=False)
        self.out = nn.Linear(head, gains)
        with torch.no_grad():
            for layer in (self.delay.stem, self.angle.stem, self.from_bin, self.from_nearby):
                layer.weight /= STEM_SPAN
            self.from_margins.weight /= STEM_SPAN

    def forward(
        self, levels: Tensor, context: Context, state: tuple[Tensor, Tensor] | None
    ) -> tuple[Tensor, tuple[Tensor, Tensor]]:
        """Returns gains (B, E, gains, A, D), and the trunks' outputs for the next stage.

        `levels` (B, E, F, A, D) is 1 + power/σ². Its first spectrum shows the signal best.
        """
        by_delay, by_angle = _margins(levels, context.shares)
        seen = [pooled(margin, context.shares).log() for margin in (by_delay, by_angle)]
        offsets = self.summary(context.summary)[:, None].chunk(2, 2)
        if state is not None:
            offsets = tuple(a.add(b, alpha=CARRIED) for a, b in zip(offsets, state, strict=True))
        state = (
            self.delay.forward(seen[0], offsets[0], by_delay.shape[3:]),
            self.angle.forward(seen[1], offsets[1], context.plane),
        )
        # Groups may differ in delay and angle, so each adds its own margins to the trunks' view.
        own_delay, own_angle = by_delay[:, :, :1], by_angle[:, :, :1]
        to_delay, to_angle = self.from_margins.weight.T[..., None]
        own = self.from_group(torch.cat([context.groups, own_angle.mean(3).log()], 2))[..., None]
        along_delay = own.addcmul(own_delay.log(), to_delay).add_(_mix(self.from_delay, state[0]))
        along_angle = (own_angle.log() * to_angle).add_(_mix(self.from_angle, state[1]))
        near = _mix(self.from_nearby, context.nearby.mT)
        # The hidden layer is the largest tensor by far. A few groups at a time fit the cache.
        step = max(1, BINS_IN_CACHE // levels[:, 0, 0].numel())
        pieces = zip(*(x.split(step, 1) for x in (levels, along_delay, along_angle)), strict=True)
        return torch.cat([self._head(near, *piece) for piece in pieces], 1), state

    def _head(
        self, near: Tensor, levels: Tensor, along_delay: Tensor, along_angle: Tensor
    ) -> Tensor:
        batch, groups, _, angles, delays = levels.shape
        x = (along_delay[:, :, :, None] + along_angle[..., None]).flatten(3)
        x = x.add_(near).flatten(0, 1)
        own, out = (layer.weight.expand(len(x), -1, -1) for layer in (self.from_bin, self.out))
        x = x.baddbmm_(own, levels.log().view(len(x), -1, angles * delays)).relu_()
        return self.out.bias[:, None].baddbmm(out, x).view(batch, groups, -1, angles, delays)


def _mix(layer: nn.Linear, state: Tensor) -> Tensor:
    """(B, bins, width) -> (B, 1, head, bins)."""
    return layer.weight.expand(len(state), -1, -1).bmm(state.mT)[:, None]


def pooled(values: Tensor, shares: Tensor) -> Tensor:
    """(B, E, ...) -> (B, ...), with each group weighted by its share."""
    if shares.shape[1] == 1:
        return values[:, 0]
    return shares[:, None].bmm(values.flatten(2)).view(len(values), *values.shape[2:])


def _margins(levels: Tensor, shares: Tensor) -> tuple[Tensor, Tensor]:
    """Each spectrum's plain mean over angles, and one that favours the strong ones; and for delays.

    (B, E, F, A, D) -> (B, E, 2F, D) and (B, E, 2F, A).
    """
    batch, groups, spectra, angles, delays = levels.shape

    def weights(margin: Tensor) -> Tensor:
        focus = pooled(margin.detach(), shares).log().square_().add_(1e-6)
        both = torch.stack([torch.ones_like(focus), focus], 1)
        return both.div_(both.sum(2, keepdim=True))

    over_angles = weights(levels[:, :, 0].mean(3)).repeat_interleave(groups * spectra, 0)
    by_delay = over_angles.bmm(levels.view(-1, angles, delays)).view(batch, groups, -1, delays)
    by_angle = weights(by_delay[:, :, 0]).bmm(levels.view(batch, -1, delays).mT)
    by_angle = by_angle.view(batch, 2, groups, spectra, angles).permute(0, 2, 3, 1, 4)
    return by_delay, by_angle.flatten(2, 3)
