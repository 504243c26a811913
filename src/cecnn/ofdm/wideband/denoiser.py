"""The core of the wideband network: removes unit noise from a channel on a pilot lattice."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor, nn

from cecnn.core.tensors import squared
from cecnn.ofdm.wideband.angle_delay import AngleDelay, angle_delay
from cecnn.ofdm.wideband.eigenbases import eigenbases, rotate
from cecnn.ofdm.wideband.features import context_of, summary_of
from cecnn.ofdm.wideband.local_means import local_means
from cecnn.ofdm.wideband.stage import WidebandStage, pooled

# Above this SNR (45 dB) the stages are shown the signal as if it were at this SNR. They trained up
# to 33 dB, and on validation channels still gain up to here. What they take away in excess,
# passes.py gives back.
HIGHEST_SNR = 10**4.5
# When `quick`, a group below both this SNR and this share of the strongest one's power gets only
# the first stage. At walking speed that is all but one of the pilot symbols' modes.
FAINT_SNR, FAINT_SHARE = 0.7, 0.05
# Offsets before a sigmoid, for outputs that start at zero: a later stage then keeps 98% of the
# spectrum, and claims a quarter of the noise as its error.
KEEP_AT_FIRST, SMALL_AT_FIRST = 4, 2
LARGEST_ERROR = 2  # of a bin, over the noise: a gain that is chosen wrongly does worse than LS

Map = Callable[[Tensor], Tensor]


class Denoised(NamedTuple):
    signal: Tensor  # (B, G, R, C, V, K)
    error: Tensor  # (B, V, V): the covariance of its error over V, averaged over the other axes


class Weights(NamedTuple):
    """How much each pilot counts: a Hermitian map G, mostly between 0 and I.

    The noise of z has the covariance G⁻¹. So a gap has weight 0, and white unit noise weight 1.
    """

    apply: Map
    mean: Tensor  # (B,): of G's eigenvalues
    first: Tensor  # ĥ + G(z − ĥ), from an earlier estimate ĥ or from zero

    @staticmethod
    def of_pilots(z: Tensor, weights: Tensor) -> "Weights | None":
        """One for each pilot of z. None if all are 1."""
        if (weights == 1).all():
            return None
        return Weights(lambda x: x * weights, weights.flatten(1).mean(1), z)

    def seen_through(self, there: Map, back: Map) -> "Weights":
        """The same weights for there(z)."""
        return Weights(lambda x: there(self.apply(back(x))), self.mean, there(self.first))


class Denoiser(nn.Module):
    """With F the angle-delay transform: x = σ(g) ⊙ Fz, and ĥ = F⁺x. Each later stage then sets

    x ← σ(g) ⊙ x + a ⊙ Fĥ + b ⊙ F(z − ĥ), with g, a and b for each bin from power spectra alone.
    """

    def __init__(self, stages: int, width: int, head: int) -> None:
        super().__init__()
        self.first = WidebandStage(2, 2, width, head)
        # The first and the last stage have one more output: the error in each bin.
        self.later = nn.ModuleList(
            WidebandStage(3, gains, width, head) for gains in [3] * (stages - 2) + [4]
        )
        for name, parameter in self.later.named_parameters():
            if ".out." in name:  # corrections start at zero
                nn.init.zeros_(parameter)

    def on_two_grids(self, z: Tensor, weights: Weights | None) -> Denoised:
        """The mean of two estimates, on bins half a bin apart: 0.2 dB better, at twice the cost."""
        ramp = angle_delay(*z.shape[2:4], z.shape[5], z.device, z.real.dtype).half_bin[:, :, None]

        def there(x: Tensor) -> Tensor:
            return torch.cat([x, x * ramp])

        def both(x: Tensor) -> Tensor:
            assert weights is not None
            plain, shifted = x.chunk(2)
            return torch.cat([weights.apply(plain), weights.apply(shifted * ramp.conj()) * ramp])

        twice = weights and Weights(both, weights.mean.repeat(2), there(weights.first))
        signal, error = self(there(z), twice, quick=False)
        plain, shifted = signal.chunk(2)
        return Denoised((plain + shifted * ramp.conj()) / 2, error.unflatten(0, (2, -1)).mean(0))

    def forward(self, z: Tensor, weights: Weights | None, quick: bool) -> Denoised:
        """z is (B, G, R, C, V, K), with unit noise unless `weights` say otherwise."""
        if z.shape[2] > z.shape[3]:  # the weights know panels only with the long side as columns
            swap = partial(torch.transpose, dim0=2, dim1=3)
            signal, error = self(swap(z), weights and weights.seen_through(swap, swap), quick)
            return Denoised(swap(signal), error)
        batch, groups, rows, columns, times, subcarriers = z.shape
        first = z if weights is None else weights.first
        filled = z.real.new_ones(batch) if weights is None else weights.mean
        power = squared(first.detach()).mean((1, 2, 3, 4, 5)) / filled
        shrink = HIGHEST_SNR / power.clamp_min(HIGHEST_SNR)
        scale = (shrink / filled).sqrt().view(-1, 1, 1, 1, 1, 1)
        precision = self.first.out.weight.dtype.to_complex()

        def inward(x: Tensor) -> Tensor:
            return (x * scale).to(precision).flatten(2, 3).transpose(2, 3)

        def outward(x: Tensor) -> Tensor:
            x = rotate(x, bases, back=True).transpose(2, 3).unflatten(2, (rows, columns))
            return x.to(z.dtype) / scale

        def missed(h: Tensor) -> Tensor:
            assert weights is not None
            return rotate(inward(weights.apply(z - outward(h))), bases)

        scaled = inward(first)
        bases = eigenbases(scaled.detach(), (rows, columns))
        transform = angle_delay(rows, columns, subcarriers, z.device, scaled.real.dtype)
        summary = summary_of((power * shrink).to(scaled.real), z.shape, filled)
        h, error = self._stages(
            rotate(scaled, bases), weights and missed, transform, summary, quick
        )

        h, error = outward(h), error.view(batch, groups, times).mean(1)
        basis = bases[1] if times > 1 else scaled.new_ones(batch, 1, 1)
        return Denoised(h, (basis * error[:, None]) @ basis.mH)

    def _stages(
        self,
        z: Tensor,
        missed: Map | None,
        transform: AngleDelay,
        summary: Tensor,
        quick: bool,
    ) -> tuple[Tensor, Tensor]:
        """z (B, G, V, R·C, K) in its eigenbases -> the estimate, and its mean error (B, E).

        `missed` gives the weighted residual of an estimate, where the pilots have weights.
        """
        observed = transform.analyse(z.flatten(1, 2))
        # At a high SNR, weak paths show only once a taper holds the strong ones' leakage.
        levels = _levels(observed, transform.analyse(z.flatten(1, 2) * transform.taper))
        power = levels[:, :, 0].detach().mean((2, 3)) - 1
        context = context_of(levels[:, :, 0], power, z.shape[1:3], transform, summary)
        gains, state = self.first(levels, context, None)
        x = observed * gains[:, :, :1].sigmoid()
        h, error = transform.synthesise(x), _error(gains)

        shares = context.shares
        strong = (power > 1 + FAINT_SNR) | (shares > FAINT_SHARE * shares.amax(1, keepdim=True))
        strong |= not quick
        some = strong.any(0).nonzero()[:, 0]
        x, observed, groups, shares, strong = (
            part.index_select(1, some) for part in (x, observed, context.groups, shares, strong)
        )
        shares = shares * strong / (shares * strong).sum(1, keepdim=True)
        context = context._replace(groups=groups, shares=shares)
        mixed = not strong.all()

        def updated(whole: Tensor, part: Tensor) -> Tensor:
            """The faint groups keep their values, whatever other samples are in the batch."""
            if mixed:
                chosen = strong.view(*strong.shape, *[1] * (part.ndim - 2))
                part = part.where(chosen, whole[:, some])
            return part if len(some) == whole.shape[1] else whole.index_copy(1, some, part)

        target, part = z.flatten(1, 2).index_select(1, some), h.index_select(1, some)
        for number, stage in enumerate(self.later):
            if missed:  # the estimate stands in for what a pilot lacks in weight
                rest = missed(updated(h, part).view(z.shape))
                target = part + rest.flatten(1, 2).index_select(1, some)
                observed = transform.analyse(target)
            residual = transform.analyse(target - part)
            estimate = observed - residual
            levels = _levels(x, estimate, residual)
            if number % 2:  # in every stage they would cost more than they gain
                nearby = local_means(pooled(levels[:, :, 0], shares), transform.plane).log_()
                context = context._replace(nearby=nearby)
            gains, state = stage(levels, context, state)
            keep, own, rest, *_ = gains.split(1, 2)
            # Both terms are of the noise's size at any SNR, so one range of gains serves all.
            x = (x * (keep + KEEP_AT_FIRST).sigmoid_()).addcmul_(residual, rest)
            x = x.addcmul_(estimate, own * levels[:, :, 1:2].rsqrt())
            part = transform.synthesise(x)
        return updated(h, part).view(z.shape), updated(error, _error(gains))


def _error(gains: Tensor) -> Tensor:
    """The mean over all bins of a stage's last output, in units of the noise: (B, E)."""
    return LARGEST_ERROR * (gains[:, :, -1] - SMALL_AT_FIRST).sigmoid_().mean((2, 3))


def _levels(*spectra: Tensor) -> Tensor:
    """1 + |spectrum|² for each of F spectra (B, E, 2, A, D): (B, E, F, A, D)."""
    planes, one = [spectrum.unbind(2) for spectrum in spectra], spectra[0].new_ones(())
    return torch.stack([one.addcmul(re, re).addcmul_(im, im) for re, im in planes], 2)
