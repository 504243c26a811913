"""The error of an estimator without the true channel: Recorrupted-to-Recorrupted, in pairs.

For y = s + n and a probe p of the same distribution as n, the noise of the input y + αp is
independent of that of the target y − p/α (Pang et al., 2021). So for any f, the squared distance
of f(y + αp) from that target is on average its true error plus a constant. Each sample comes
twice, with p and with −p. That cancels the terms in 1/α, which would swamp the error:

    ½ Σ± ‖f(y ± αp) − (y ∓ p/α)‖² − ‖p‖²/α² − σ²
        = ½ Σ± ‖f(y ± αp) − y‖² + Re⟨p, f(y + αp) − f(y − αp)⟩/α − σ²
"""

import torch
from torch import Tensor

from cecnn.core.seeds import complex_normal
from cecnn.core.tensors import squared

# α². A probe lowers the SNR that a network learns for, so it is weak: this one adds 0.04 dB.
PROBE = 0.1**2


def probed(y: Tensor, noise_var: float, added: Tensor, generator: torch.Generator) -> list[Tensor]:
    """Inputs and targets (2B, ...) for y (B, ...), with pairs in adjacent rows. `added` is α²."""
    probe = complex_normal(generator, *y.shape) * noise_var**0.5
    probe, y = torch.stack([probe, -probe], 1), y[:, None]
    alpha = added.sqrt().float().view(-1, *[1] * (y.ndim - 1))
    return [(y + alpha * probe).flatten(0, 1), (y - probe / alpha).flatten(0, 1)]


def halves(values: Tensor) -> tuple[Tensor, Tensor]:
    """(2B, ...) -> the mean and half the difference of each pair, (B, ...)."""
    plus, minus = values[::2], values[1::2]
    return (plus + minus) / 2, (plus - minus) / 2


def unbiased(distances: Tensor, targets: Tensor, noise_var: Tensor | float) -> Tensor:
    """Each pair's error per entry, (B,), from its rows' mean squared distances from the targets.

    `noise_var` is that of the recording, on the targets' scale. An error may come out negative.
    """
    return halves(distances)[0] - squared(halves(targets)[1]).flatten(1).mean(1) - noise_var
