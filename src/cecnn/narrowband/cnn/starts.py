"""First weights for the paper's CNN. Training stays in the valley in which it starts."""

import math
from operator import itemgetter
from typing import NamedTuple, Protocol

import torch
from torch import Tensor

from cecnn.core.model_settings import Task
from cecnn.core.seeds import seeded
from cecnn.core.source import observed_block
from cecnn.narrowband.baselines.fe import broadside_spectrum
from cecnn.narrowband.estimator import Observation

PAPER_SPREADS = (2, 35)  # degrees, at the BS and the MS
CLEAR_SNR = {"relu": 0.2, "softmax": 5}  # from here up, no start ends lower than `quiet_bins`
TRIAL_ENTRIES = 2**20  # of the training channels on which the starts are compared: a second's work


class Start(NamedTuple):
    """Kernels and biases of the diagonal form, each (U, S)."""

    a1: Tensor
    b1: Tensor
    a2: Tensor
    b2: Tensor


class Startable(Protocol):
    """What trying a start needs of the CNN."""

    shape: tuple[int, int]
    activation: str

    def set_diagonal_weights(self, a1: Tensor, b1: Tensor, a2: Tensor, b2: Tensor) -> None: ...
    def compute(self, observation: Observation) -> Tensor: ...


def one_cluster(shape: tuple[int, int], spreads: tuple[float, float] = PAPER_SPREADS) -> Tensor:
    """The spectrum of a cluster at broadside, (U, S), with a mean of 1."""
    bs, ms = map(broadside_spectrum, shape, spreads)
    return torch.outer(ms, bs).float()


def _impulse(like: Tensor) -> Tensor:
    impulse = torch.zeros_like(like)
    impulse[0, 0] = 1
    return impulse


def quiet_bins(cluster: Tensor, activation: str) -> Start:
    """A soft threshold: a gain near 1, less a hidden layer that marks the quiet bins."""
    size, ones = cluster.numel(), torch.ones_like(cluster)
    threshold, depth = (8, 1) if activation == "relu" else (4, size / 2)
    smooth = cluster / (size * threshold)
    return Start(-smooth, ones + 1 / threshold, -depth * _impulse(cluster), ones)


def hinges(cluster: Tensor) -> list[Start]:
    """For ReLU: the smoothed power below or above a level, in units of the noise.

    The gain can be flat on the loud bins or on the quiet ones, but one hinge cannot do both.
    """
    smooth, ones = cluster / (8 * cluster.numel()), torch.ones_like(cluster)
    return [
        Start(sign * smooth, -sign * level / 8 * ones, sign * _impulse(cluster), 0 * ones)
        for sign, level in ((-1, 5), (-1, 9), (1, 1), (1, 1.4))
    ]


def fast_estimator(cluster: Tensor, snr: float) -> Start:
    """For softmax: `fe`. Both kernels are the Wiener gains w₀ of one cluster, which are even.

    The first is scaled down as the SNR grows: a softmax that picks one bin has no gradient.
    """
    gains = snr * cluster / (snr * cluster + 1)
    return Start(gains / (1 + snr), 0 * gains, gains, 0 * gains)


def best_start(network: Startable, task: Task) -> Start:
    """The start with the least error on training samples at the highest SNR.

    Each is tried on `network`, whose weights are lost.
    """
    snr, cluster = task.snr[1], one_cluster(network.shape)
    usual = quiet_bins(cluster, network.activation)
    if snr >= CLEAR_SNR[network.activation]:
        return usual
    if network.activation == "relu":
        starts = hinges(cluster)
    else:
        own_cluster = one_cluster(network.shape, task.source.spreads or PAPER_SPREADS)
        starts = [usual, fast_estimator(own_cluster, snr)]
    samples = _trial_samples(task)
    return max((_fitted(network, start, samples) for start in starts), key=itemgetter(0))[1]


def _trial_samples(task: Task) -> list[tuple[Observation, Tensor]]:
    source, pilots, generator = task.source, task.pilots, seeded(task.seed, "start")
    columns, snr_db = max(pilots.ms, pilots.count), 10 * math.log10(task.snr[1] / pilots.snr_gain)
    size, samples = observed_block(source, pilots), []
    for _ in range(min(8, math.ceil(TRIAL_ENTRIES / (size * source.bs * columns)))):
        h, y, noise_var = source.examples(size, pilots, snr_db, generator)
        samples.append((Observation(y, noise_var, pilots), h))
    return samples


@torch.no_grad()
def _fitted(
    network: Startable, start: Start, samples: list[tuple[Observation, Tensor]]
) -> tuple[float, Start]:
    """`start` with a second layer that fits its first, and the energy of h that it explains.

    ĥ is linear in that layer, so the best mix of a few shapes is a least-squares problem.
    """
    zeros, cluster = torch.zeros_like(start.a2), one_cluster(network.shape)
    kernels = torch.stack([start.a2, _impulse(cluster), cluster, zeros])
    biases = torch.stack([zeros, zeros, zeros, zeros + 1])
    products = torch.zeros(5, 5, dtype=torch.float64)
    for observation, h in samples:
        columns = []
        for a2, b2 in zip(kernels, biases, strict=True):
            network.set_diagonal_weights(start.a1, start.b1, a2, b2)
            columns.append(network.compute(observation))
        rows = torch.view_as_real(torch.stack([*columns, h])).flatten(1).double()
        products += rows @ rows.T
    # The ridge settles shapes that coincide, and those that a dead hidden layer leaves at zero.
    gram, aim = products[:4, :4], products[:4, 4]
    mix = torch.linalg.solve(gram + torch.diag(1e-6 * gram.diag() + 1e-30), aim)
    a2, b2 = (torch.tensordot(mix.to(shapes), shapes, 1) for shapes in (kernels, biases))
    return float(mix @ aim), start._replace(a2=a2, b2=b2)
