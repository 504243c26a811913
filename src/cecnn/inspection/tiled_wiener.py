"""`DelayWindow` on overlapping tiles of subcarriers, so that its cost is linear in them."""

from dataclasses import replace

import torch
from torch import Tensor

from cecnn.channels import GridPilots
from cecnn.core.tensors import squared
from cecnn.ofdm.baselines.delay_window import LEAST_SNR, DelayWindow
from cecnn.ofdm.call import GridObservation
from cecnn.ofdm.estimator import GridEstimate
from cecnn.ofdm.tracking import track_phase

# Combs and held-out pilots repeat with this step, so most tiles share their filter.
TILE, STEP = 144, 84
LEAST_LOADING = 1e-10  # below this, an eigenvalue is rounding error


class TiledWiener(DelayWindow):
    """Like `ls` and `wideband`, it takes each symbol's phase from any tracking pilots."""

    def check(self, bs: int, pilots: GridPilots) -> None:
        """Each tile is checked in its turn."""

    def _filtered(self, observation: GridObservation, received: Tensor) -> GridEstimate:
        """Without the variance, which takes most of the time where streams share pilots."""
        y, pilots, noise = observation.y, observation.pilots, observation.noise_var[:, None]
        power = (received - noise).maximum(LEAST_SNR * noise) * pilots.count
        loading = (noise * squared(pilots.values).sum() / power).clamp_min(LEAST_LOADING)
        h = y.new_empty(*y.shape[:2], *pilots.values.shape)
        for modes in self._modes:
            left, right = modes.vectors
            z = y.flatten(2)[:, :, modes.elements].to(left) * modes.phase.conj()
            z = left.mH @ z @ right.conj() / (modes.power + loading[..., None, None])
            z = torch.einsum("bsan,lqkn->bslqak", z, modes.frequency)
            h[:, :, modes.streams] = torch.einsum("qta,bslqak->bsltk", modes.time, z).to(h)
        return GridEstimate(h, h.real.new_zeros(()))

    def compute(self, observation: GridObservation) -> GridEstimate:
        y, pilots, pattern = observation.y, observation.pilots, None
        h = y.new_zeros(*y.shape[:2], *pilots.values.shape)
        variance, regular = h.real.new_zeros(()), pilots.values * ~pilots.loose
        for start in range(0, max(1, y.shape[3] - TILE + STEP), STEP):
            sent = regular[..., start : start + TILE]
            if not (active := sent.flatten(1).any(1)).any():
                continue
            same_size = pattern and pattern.values.shape == sent[active].shape
            turn = pattern.turn_to(sent[active]) if pattern and same_size else None
            if pattern is None or turn is None:
                pattern, turn = GridPilots(sent[active]), torch.ones(1)
            tile = y[..., start : start + TILE] * turn.conj().to(y)
            found = super().compute(replace(observation, y=tile, pilots=pattern, noise={}))
            margin = (TILE - STEP) // 2 * (start > 0)  # the tile before has estimated that
            h[:, :, active, :, start + margin : start + TILE] = found.h[..., margin:]
        if pilots.loose.any():
            return GridEstimate(*track_phase(observation, h, variance))
        return GridEstimate(h, variance)
