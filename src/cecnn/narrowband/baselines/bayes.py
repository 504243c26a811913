"""The Bayes limit of the paper's channel model: E[h | y], by Metropolis sampling over δ."""

import math
from typing import NamedTuple, Self, cast

import torch
from torch import Tensor

from cecnn.core.errors import InputError, whole_number
from cecnn.core.method import not_fitted
from cecnn.core.seeds import seeded, uniform
from cecnn.core.source import Channels, ChannelSource
from cecnn.narrowband.baselines.genie import mmse, mode_systems
from cecnn.narrowband.channels import toeplitz
from cecnn.narrowband.channels.covariance import covariance_column
from cecnn.narrowband.channels.scm import SpatialChannelModel
from cecnn.narrowband.estimator import Estimator, Observation, missing_delta
from cecnn.narrowband.pilots import Pilots

STEPS_PER_CLUSTER, AVERAGED = 1300, 100
# For a cluster's gain, BS angle and MS angle: the share of the steps, and the smallest of them.
MOVES, FINEST = (0.25, 0.55, 0.2), (0.1, 0.005, 0.1)


class Chain(NamedTuple):
    """One state for each sample."""

    delta: Tensor  # (B, L, 3): gains before they are normalised, and angles, each uniform on [0, 1)
    bs: Tensor  # (B, L, S): the first column of each cluster's covariance
    ms: Tensor  # (B, L, U)

    def covariances(self) -> tuple[Tensor, Tensor]:
        """The first column of C_R, (B, S), and C_T, (B, U, U)."""
        gains = self.delta[..., :1] / self.delta[..., :1].sum(1, keepdim=True)
        return (gains * self.bs).sum(1), toeplitz.toeplitz((gains * self.ms).sum(1))

    def log_likelihood(self, observation: Observation) -> Tensor:
        """log p(y | δ), up to a constant: one Toeplitz problem for each MS mode."""
        column, ms_covariance = self.covariances()
        systems, right, _ = mode_systems(observation, column[:, None], ms_covariance)
        each = toeplitz.log_likelihood(systems.flatten(0, 1), right.flatten(0, 1))
        return each.view(len(column), -1).sum(1)


class Bayes(Estimator):
    """ĥ = the mean of W_δ y over p(δ | y): what no estimator that sees only y can beat.

    It knows the SNR, the spreads and the number of clusters. Its one piece of genie knowledge is
    that each chain starts at the true δ, which is a sample of the posterior and spares the burn-in.
    A chain that mixes badly stays near the truth, so the error is then too low, toward `genie`'s.

    steps   of each sample's chain
    chains  in a comparison, how many samples get one; see `evaluation.scores.LimitScore`
    """

    genie = True
    needs_delta = True
    slow = True
    chunk_entries = 2**16

    def __init__(self, steps: int | None = None, chains: int | None = 400) -> None:
        self.steps = None if steps is None else whole_number("steps", steps, 1, 10**7)
        self.chains = None if chains is None else whole_number("chains", chains, 2, 10**9)

    def check(self, bs: int, pilots: Pilots) -> None:
        super().check(bs, pilots)
        if not pilots.orthogonal:  # otherwise σ² depends on δ, and would give it away
            raise InputError(
                "bayes needs orthogonal pilots (X′X′ᴴ = ρI). Use pilots.kind=dft with "
                "pilots.count ≥ antennas.ms, or leave bayes out of estimators."
            )

    def fit(self, source: ChannelSource, seed: int = 0) -> Self:
        if not isinstance(source, SpatialChannelModel):
            raise missing_delta(type(self).__name__)
        self.shape, self.spreads, self.seed = (source.bs, source.ms), source.spreads, seed
        return self

    def compute(self, observation: Observation) -> Tensor:
        if self.shape is None:
            raise not_fitted(self)
        true = cast(Channels, observation.truth).delta
        if true is None:
            raise missing_delta(type(self).__name__)
        generator = seeded(self.seed, "bayes", device=true.device)
        chain = self._start(true, generator)
        score, estimates, count = chain.log_likelihood(observation), torch.zeros(()), 0
        steps = self.steps or STEPS_PER_CLUSTER * true.shape[1]
        for step in range(steps):
            proposal = self._moved(chain, step % true.shape[1], generator)
            proposed = proposal.log_likelihood(observation)
            accept = uniform(generator, len(true)).log() < proposed - score
            score = proposed.where(accept, score)
            pairs = zip(proposal, chain, strict=True)
            chain = Chain(*(new.where(accept[:, None, None], old) for new, old in pairs))
            if (steps - 1 - step) % math.ceil(steps / AVERAGED) == 0:
                estimates, count = estimates + mmse(observation, *chain.covariances()), count + 1
            self.advance(len(true) / steps)
        return estimates / count

    def _columns(self, delta: Tensor) -> list[Tensor]:
        """For clusters (..., 3): their covariances' first columns, (..., S) and (..., U)."""
        columns = []
        for side, size in enumerate(cast(tuple[int, int], self.shape)):
            angles = math.pi * (delta[..., 1 + side].reshape(-1, 1) - 0.5)
            spread = math.radians(self.spreads[side])
            column = covariance_column(size, torch.ones_like(angles), angles, spread)
            columns.append(column.view(*delta.shape[:-1], size))
        return columns

    def _start(self, true: Tensor, generator: torch.Generator) -> Chain:
        """Given the normalised gains of L clusters, the largest raw one has the density L·uᴸ⁻¹."""
        gains = true[..., :1] / true[..., :1].amax(1, keepdim=True)
        gains = gains * uniform(generator, len(true), 1, 1) ** (1 / true.shape[1])
        delta = torch.cat([gains, true[..., 1:] / math.pi + 0.5], 2)
        return Chain(delta, *self._columns(delta))

    def _moved(self, chain: Chain, cluster: int, generator: torch.Generator) -> Chain:
        """Shifts one value of one cluster, cyclically. The largest shifts draw it afresh."""
        delta, bs, ms = (part.clone() for part in chain)
        which = delta.new_tensor(MOVES).multinomial(len(delta), True, generator=generator)
        reach = (
            delta.new_tensor(FINEST)[which] ** (1.3 * uniform(generator, len(delta)) - 0.3).relu()
        )
        shift = reach * (uniform(generator, len(delta)) - 0.5)
        delta[:, cluster] = delta[:, cluster].scatter_add(1, which[:, None], shift[:, None]) % 1
        bs[:, cluster], ms[:, cluster] = self._columns(delta[:, cluster])
        return Chain(delta, bs, ms)
