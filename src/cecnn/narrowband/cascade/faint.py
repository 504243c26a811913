"""Shrinks the estimates of a whole call whose SNR is below what a network was trained for.

One sample cannot tell −30 dB from −10 dB, but a few hundred together can. A calibrated estimator
keeps about as much of z as there is signal in it: mean Re ĥᴴz ≈ mean ‖h‖². Where the call holds far
less signal than is kept, the ratio of the two is close to the best gain, at any array size.
"""

import math

import torch
from torch import Tensor

from cecnn.core.tensors import squared
from cecnn.narrowband.estimator import Observation
from cecnn.narrowband.spectrum import least_squares

ORDINARY_SNR = 0.2  # −7 dB. A call that may be this strong is left alone.
LEAST_CLAIM = 0.02  # −17 dB. On huge arrays, what the network makes of noise is unrelated to z.
CLEAR_SIGNAL = 16  # ‖ĥ‖²/σ², which pure noise reaches only on huge arrays
CHUNK_ENTRIES = 2**16


def shrink_faint_call(h: Tensor, observation: Observation, spare: int = 0) -> None:
    """Scales h (B, S, U) in place. `spare` is the number of entries that σ² was measured on."""
    if len(h) < 2 or spare in (1, 2):
        return
    entries, pilots = h[0].numel(), observation.pilots
    step = max(1, CHUNK_ENTRIES // observation.y[0].numel())
    sigma = (observation.noise_var / pilots.gain).sqrt()[:, None, None]
    rows = []
    for y, part, scale in zip(*(t.split(step) for t in (observation.y, h, sigma)), strict=True):
        scale = scale.to(y.real)
        z, part = least_squares(y, pilots) / scale, part / scale
        rows.append(torch.stack([squared(z), (part.conj() * z).real, squared(part)]).mean((2, 3)))
    power, kept, energy = torch.cat(rows, 1).double()
    used = power > 0  # blocked users hold no noise either
    if not used.any():
        return
    # A measured σ² adds its own error, and its reciprocal is too large on average.
    bias, scatter = (spare / (spare - 1), 1 / (spare - 2)) if spare else (1, 0)
    snr = float(power[used].mean()) / bias - 1
    claimed = max(float(kept[used].mean()), LEAST_CLAIM)
    error = math.sqrt((1 / entries + scatter + scatter / entries) / int(used.sum()))
    clear = max(CLEAR_SIGNAL, entries / 50) * (1 + 2 * entries * scatter)
    strength = energy * entries / clear
    # Less power than the noise alone, or a signal in many samples, means too high a noise_var.
    if snr < -4 * error or (strength[used] > 0.5).double().mean() > 0.05:
        return
    if snr + 3 * error < ORDINARY_SNR and claimed > max(snr + error, 2 * error):
        # Too high a gain costs far more than too low a one, so the signal must be significant.
        gain = snr / claimed * min(1, max(0, snr / error - 2.5) / 3)
        h *= torch.where(strength > 1, 1, gain).to(h.real)[:, None, None]
