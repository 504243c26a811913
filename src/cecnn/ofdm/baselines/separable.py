"""The exact LMMSE estimate on a grid, for a covariance C_space ⊗ C_time ⊗ C_frequency."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from cecnn.core.errors import InputError
from cecnn.core.tensors import squared
from cecnn.ofdm.call import GridObservation
from cecnn.ofdm.estimator import GridEstimate
from cecnn.ofdm.patterns.regions import linked_streams, whole_grid
from cecnn.ofdm.pilots import GridPilots

MAX_JOINT_PILOTS = 4096  # their eigendecomposition takes about a minute


class Modes(NamedTuple):
    """The pilots of L streams as a table of A × N elements, diagonalised along both of its axes."""

    streams: list[int]
    elements: Tensor  # (A, N): places in the flattened grid
    phase: Tensor  # (A, N): of the first stream's pilots, to be taken off
    vectors: tuple[Tensor, Tensor]  # (A, A) and (N, N)
    power: Tensor  # (A, N)
    # Factors: mode (a, n) adds Σ_q time[l, q, t, a] · frequency[l, q, k, n] to h_l(t, k).
    time: Tensor
    frequency: Tensor


def _tables(pilots: GridPilots) -> list[tuple[list[int], Tensor, Tensor, Tensor]]:
    """For each set of streams: its elements, the phase, and the pilots without it, (L, A, N)."""
    tables = []
    for group in linked_streams(whole_grid(pilots.values.numpy()).pilots):
        streams = group.tolist()
        sent = pilots.values[streams]
        if ((sent != 0) != (sent[0] != 0)).any():
            raise InputError(
                f"Streams {streams} share only a part of their pilot elements, which an exact "
                "LMMSE cannot take apart. Use wideband or ls."
            )
        phase = sent[0].sgn()
        codes, used = sent * phase.conj(), sent[0] != 0
        rows = codes[:, used.any(1)]
        alike = np.allclose(rows, rows[:, :1], 1e-6, 0)  # on all symbols: then the axes separate
        elements = used.flatten().nonzero().view(rows.shape[1] if alike else 1, -1)
        if elements.shape[1] > MAX_JOINT_PILOTS:
            raise InputError(
                f"The pilots of streams {streams} differ from symbol to symbol, so an exact LMMSE "
                f"needs a joint solve over all {elements.shape[1]:,}; the limit is "
                f"{MAX_JOINT_PILOTS:,}. Use fewer subcarriers in a call, or another estimator."
            )
        tables.append((streams, elements, phase.flatten()[elements], codes.flatten(1)[:, elements]))
    return tables


def check_pattern(pilots: GridPilots) -> None:
    _tables(pilots)


def diagonalise(pilots: GridPilots, time: Tensor, frequency: Tensor) -> list[Modes]:
    """For covariances (T, T) and (K, K) in complex128, which all streams share."""
    found = []
    for streams, elements, phase, codes in _tables(pilots):
        t, k = elements // len(frequency), elements % len(frequency)
        separate, code = bool((t[0] == t[0, 0]).all()), codes[:, 0]
        across = frequency[k[0]][:, k[0]] * (code.T @ code.conj())
        along = time[t[:, 0]][:, t[:, 0]] if separate else time.new_ones(1, 1)
        outer, left = torch.linalg.eigh(along)
        inner, right = torch.linalg.eigh(across if separate else across * time[t[0]][:, t[0]])
        sent = code.conj()[:, :, None] * right
        if separate:
            factors = (time[:, t[:, 0]] @ left)[None], (frequency[:, k[0]] @ sent)[:, None]
        else:
            symbols = t[0].unique()
            parts = [frequency[:, k[0, t[0] == s]] @ sent[:, t[0] == s] for s in symbols]
            factors = time[:, symbols].T[..., None], torch.stack(parts, 1)
        power = torch.outer(outer.clamp_min(0), inner.clamp_min(0))
        found.append(Modes(streams, elements, phase, (left, right), power, *factors))
    return found


def separable_lmmse(
    observation: GridObservation,
    sets: list[Modes],
    space: tuple[Tensor, Tensor | None],
    prior: Tensor,
) -> GridEstimate:
    """ĥ = C Xᴴ (X C Xᴴ + σ²I)⁻¹ y, as a gain for each mode.

    `space` holds C_space's eigenvalues, (B or 1, S, or 1), and its eigenvectors, where None is
    the identity. `prior` (T, K) is the diagonal of C_time ⊗ C_frequency.
    """
    y, pilots = observation.y, observation.pilots
    device, (strength, basis) = y.device, space
    strength = strength.to(device)[..., None, None]
    h = y.new_empty(*y.shape[:2], pilots.ms, *pilots.grid_shape)
    variance = strength.new_empty(len(y), strength.shape[1], *h.shape[2:])
    for modes in sets:
        left, right, time, frequency = (
            part.to(device) for part in (*modes.vectors, modes.time, modes.frequency)
        )
        z = y.flatten(2)[:, :, modes.elements].to(left) * modes.phase.conj().to(device)
        if basis is not None:
            z = torch.einsum("si,bsan->bian", basis.conj().to(device), z)
        noise = observation.noise_var.view(-1, 1, 1, 1)
        total = strength * modes.power.to(device)
        # Below this, an eigenvalue is rounding error, and its mode must not be amplified.
        gain = strength / (total + noise.maximum(1e-12 * total.amax((1, 2, 3), keepdim=True)))
        solved = torch.einsum("bsan,lqkn->bslqak", left.mH @ z @ right.conj() * gain, frequency)
        part = torch.einsum("qta,bslqak->bsltk", time, solved)
        if basis is not None:
            part = torch.einsum("si,biltk->bsltk", basis.to(device), part)
        h[:, :, modes.streams] = part.to(h)
        explained = _explained(gain * strength, time, frequency)
        variance[:, :, modes.streams] = strength[..., None] * prior.to(device) - explained
    if basis is not None:
        variance = torch.einsum("si,biltk->bsltk", squared(basis).to(device), variance)
    return GridEstimate(h, variance.clamp_min(0))


def _explained(weights: Tensor, time: Tensor, frequency: Tensor) -> Tensor:
    """Σ over modes of weight · |its contribution|²: (B, S, A, N) -> (B, S, L, T, K)."""
    if len(time) == 1:
        across = torch.einsum("bsan,lkn->bslak", weights, squared(frequency[:, 0]))
        return squared(time[0]) @ across
    symbols = (torch.einsum("q,lqkn->lkn", row, frequency) for row in time[..., 0].T)
    parts = [torch.einsum("bsn,lkn->bslk", weights[:, :, 0], squared(one)) for one in symbols]
    return torch.stack(parts, 3)
