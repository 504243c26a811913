"""What the stages are told besides the spectra. The weights were trained on exactly these forms."""

import math

import torch
from torch import Tensor

from cecnn.ofdm.wideband.angle_delay import AngleDelay
from cecnn.ofdm.wideband.local_means import local_means
from cecnn.ofdm.wideband.stage import Context, pooled

# Each feature is a logarithm, shifted and scaled so that it spans about ±2 in training.
POWER_SPAN, POWER_CENTRE = 3, 0.7
EVIDENCE_SPAN, EVIDENCE_CENTRE = 4, 1
SIZE_SPAN = 2
USUAL_PILOTS = 30  # along frequency
GAP_EMPHASIS = 3  # the mean weight is near 1, and would hardly show without this power
LEAST_POWER, LEAST_SHARE = 0.1, 1e-5  # they keep the logarithms of an empty mode finite


def summary_of(power: Tensor, shape: torch.Size, filled: Tensor) -> Tensor:
    """(B, 8) from the power (B,) of z (B, G, R, C, V, K), and its pilots' mean weight (B,)."""
    _, groups, rows, columns, times, subcarriers = shape
    # By how many standard deviations the power exceeds that of noise alone.
    evidence = (power - 1) * (math.prod(shape[1:]) * filled.to(power)).sqrt()
    levels = [
        (power + LEAST_POWER).log() / POWER_SPAN - POWER_CENTRE,
        evidence.asinh() / EVIDENCE_SPAN - EVIDENCE_CENTRE,
    ]
    sizes = [groups, times, rows, columns, subcarriers / USUAL_PILOTS]
    logs = power.new_tensor(sizes).log().expand(len(power), -1) / SIZE_SPAN
    gaps = filled.to(power).log() * (GAP_EMPHASIS / SIZE_SPAN)
    return torch.cat([torch.stack(levels, 1), logs, gaps[:, None]], 1)


def context_of(
    levels: Tensor, power: Tensor, shape: torch.Size, transform: AngleDelay, summary: Tensor
) -> Context:
    """From the observation's levels (B, E, A, D), and its power (B, E) with the noise."""
    entries = math.prod(transform.panel) * transform.subcarriers
    excess = (power - 1).clamp_min(0) + entries**-0.5
    share = excess / excess.sum(1, keepdim=True)
    ranks = [torch.arange(size, 0, -1, device=power.device).log() for size in shape]
    rank = (ranks[0][:, None] + ranks[1]).flatten().to(power).expand_as(power)
    features = [
        (power + LEAST_POWER).log() / POWER_SPAN,
        (share + LEAST_SHARE).log() / POWER_SPAN,
        rank / SIZE_SPAN,
    ]
    return Context(
        transform.plane,
        torch.cat([summary, -share.square().sum(1, keepdim=True).log()], 1),
        torch.stack(features, 2),
        share,
        local_means(pooled(levels, share), transform.plane).log_(),
    )
