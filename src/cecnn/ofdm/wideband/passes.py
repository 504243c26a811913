"""Lets a denoiser for white noise serve the noise that was measured.

It whitens once. The second pass has only weights between 0 and I, so it cannot diverge.
"""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from cecnn.core.tensors import squared
from cecnn.ofdm.lattice import Lattice
from cecnn.ofdm.noise.blocks import LIFTED_FLOOR, block_noise, lattice_windows, quiet_floor
from cecnn.ofdm.noise.chance import excess
from cecnn.ofdm.noise.model import Noise
from cecnn.ofdm.wideband.denoiser import Denoised, Weights

INTERFERER_SHARE = 0.4  # of an interferer's power adds to the error as white noise does
GUESS_ERROR = 0.01  # of the signal: what the network gets wrong where it has no observation

Denoise = Callable[[Tensor, Weights | None], Denoised]  # on (B, S, P, N)


class Cleaned(NamedTuple):
    sigma: Tensor  # (B,): the unit of the others
    signal: Tensor  # (B, S, P, N)
    error: Tensor  # (B, P, P): the covariance of its error, on a typical antenna and cell
    spread: Tensor  # (B, S, N): the error at each antenna and cell, over that one
    lean: Tensor  # (B,): the share of the residual that was given back


def clean(denoise: Denoise, z: Tensor, lattice: Lattice, noise: Noise) -> Cleaned:
    """Removes the noise from the pilots z (B, S, P, N): steps 2 to 4 of `on_lattice`."""
    sigma = (noise.floor * noise.caution).sqrt()
    z = (z - noise.spurs) / sigma.to(z.real).view(-1, 1, 1, 1)
    # 2. Whiten. To scale the antennas bends the array's response, so small differences stay.
    noise = noise._replace(antennas=noise.antennas.where(~noise.white[:, None], 1))
    white = noise.whiten(z)
    # 3. Denoise. A blank symbol needs no weight: to the network it is an empty eigenmode.
    blank = ~noise.weights.any((1, 3), keepdim=True) & lattice.present.flatten(0, 1).to(z.device)
    h, error = denoise(white, Weights.of_pilots(white, noise.weights + blank))
    h, mean = noise.restore(h), error.diagonal(0, 1, 2).real.mean(1).view(-1, 1, 1)
    total = noise.covariance().diagonal(0, 1, 2).real[..., None]
    variance = mean * noise.antennas[..., None].lerp(total, INTERFERER_SHARE)
    variance = variance.repeat(1, 1, z.shape[3])
    if (uneven := ~noise.white).any():
        first = z[uneven], h[uneven], variance[uneven]
        second = _by_block(denoise, *first, lattice, noise.of(uneven))
        h, variance = h.index_put((uneven,), second[0]), variance.index_put((uneven,), second[1])

    # 4. Check the residual.
    lean = _lost_share(z - h, noise)
    h = h + lean[..., None] * noise.weights * (z - h)
    variance = variance.lerp(total.to(variance), lean.to(variance))
    error = (1 - lean) * error / mean + lean * torch.eye(z.shape[2]).to(lean)
    size, root = variance.flatten(1).median(1).values.view(-1, 1, 1), noise.combs.sqrt()[:, None]
    return Cleaned(sigma, h, error * (size * root * root.mT), variance / size, lean.flatten())


def _lost_share(residual: Tensor, noise: Noise) -> Tensor:
    """(B, 1, 1): what a residual has above the noise is lost channel (James and Stein)."""
    terms = noise.weights.sum((1, 2, 3)).clamp_min(1)
    power = squared(noise.whiten(residual.detach() * noise.weights.sqrt())).sum((1, 2, 3)) / terms
    return (1 - 1 / excess(power, terms)).view(-1, 1, 1).to(residual.real)


def _receiver_gains(h: Tensor, noise: Noise) -> Tensor:
    """(B, S): as far as an antenna's signal is louder along with its noise, that is only gain."""
    power = squared(h).mean((2, 3)).float()
    power = (power / power.median(1, keepdim=True).values).nan_to_num(1)
    return torch.stack([torch.ones_like(power), power, noise.antennas]).median(0).values


def _by_block(
    denoise: Denoise, z: Tensor, h: Tensor, variance: Tensor, lattice: Lattice, noise: Noise
) -> tuple[Tensor, Tensor]:
    """A second pass, with the weight G = floor · R⁻¹ from each block's residual z − ĥ.

    The denoiser starts from ĥ + G(z − ĥ), so ĥ stands in for what a pilot lacks in weight. Nothing
    is whitened, which keeps the array's geometry. Returns ĥ and its variance (B, S, N).
    """
    where, h = lattice_windows(lattice, z.device), h.detach()
    residual = (z.detach() - h) * (noise.weights / noise.levels()).sqrt()
    least = torch.full_like(noise.share, 1 / LIFTED_FLOOR)
    blocks = block_noise(residual.flatten(2), noise.weights.any(1).flatten(1), where, least)
    floor = quiet_floor(blocks)[:, None]
    gain = _receiver_gains(h, noise)
    own = noise.antennas / gain
    usual = own.median(1, keepdim=True).values
    weights = (floor / blocks.floor).clamp_max(1)[:, None, where.block].unflatten(2, z.shape[2:])
    weights = weights * noise.weights * (usual / own).clamp_max(1)[..., None, None]
    nulled = (squared(blocks.vectors) * (1 - 1 / blocks.gains)[:, :, None]).sum(3)
    kept = weights * (1 - nulled.mT[:, :, where.block].view(z.shape))  # the diagonal of G

    def weigh(x: Tensor) -> Tensor:
        inside = blocks.apply(-1, where.gather((x * root).flatten(2)))
        return where.scatter(inside).view(x.shape) * root

    root, level = weights.sqrt(), (gain * floor * usual)[..., None]
    scale = (level * noise.combs[:, None]).sqrt()[..., None]
    start = (h + weigh((z - h) / scale) * scale) * lattice.present.flatten(0, 1).to(z.device)
    mean = kept.mean((1, 2, 3)).clamp_min(1 / z.shape[1] / z.shape[3])
    signal, error = denoise(z / scale, Weights(weigh, mean, start / scale))
    # In a nulled direction the network only guesses, so a good first estimate keeps its place.
    step, known = signal - h / scale, variance.mean((1, 2))
    free = (known / (known + GUESS_ERROR * squared(h).mean((1, 2, 3)))).view(-1, 1, 1, 1)
    signal = h + (free * step + (1 - free) * weigh(step)) * scale
    # Where a direction is nulled, the first pass's error stays.
    stays = (z.shape[1] * (1 - kept.mean(2))).clamp(0, 1)
    fresh = error.detach().diagonal(0, 1, 2).real.mean(1).view(-1, 1, 1) * level
    return signal, fresh.lerp(variance.maximum(fresh).to(fresh), stays.to(fresh)).to(variance)
