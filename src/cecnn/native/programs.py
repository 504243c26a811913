"""For each kind of network: which kernels it runs, and their sizes and weights."""

import math
from typing import NamedTuple

import numpy as np
from torch import Tensor

from cecnn.channels import Pilots
from cecnn.errors import InputError
from cecnn.estimators.inputs import SMALLEST_NOISE
from cecnn.native.constants import Constants, pad, padded, parts
from cecnn.native.fft_plan import column_plan, fft_plan
from cecnn.networks import Cascade, CircularCNN, Network
from cecnn.networks.cascade import HIGHEST_SNR, faint_energy, geometry
from cecnn.networks.linear_stage import LinearStage
from cecnn.networks.stage import Stage

PIECE = 64  # antennas that change their layout at a time, so as to stay in the cache


class Program(NamedTuple):
    kernels: list[str]  # files of kernels/, in order
    constants: Constants
    work: int  # floats in the kernels' structs; kernels/estimate.c checks it


def check_exportable(network: object) -> None:
    # A subclass may compute something else, which the kernels would not follow.
    if type(network) not in (CircularCNN, Cascade):
        raise InputError(
            f"There is no C code for the model {getattr(network, 'label', '')!r}, only for relu, "
            "softmax and cascades such as universal. Use one of those, or run this one in torch."
        )


def program(network: Network, bs: int, pilots: Pilots) -> Program:
    check_exportable(network)
    network.check(bs, pilots)
    ms, ms_bins = pilots.ms, network.ms_bins(pilots.ms)
    if isinstance(network, Cascade):
        bins, own = 2 * bs, _cascade(network, bs, ms)
    else:
        assert isinstance(network, CircularCNN)
        bins, own = bs, _cnn(network)
    fft, fft_work = fft_plan(bs, bins)
    frame = network.frame(pilots)
    root = math.sqrt(frame.gain)  # the kernels scale by σ, and the network wants σ/√ρ
    constants: Constants = {
        "BS": bs,
        "MS": ms,
        "PILOTS": pilots.count,
        "MS_BINS": ms_bins,
        "PIECE": PIECE,
        "SMALLEST_NOISE": SMALLEST_NOISE,
        "ANALYSIS": _interleaved(_array(frame.analysis) * root).T.ravel(),
        "SYNTHESIS": _interleaved(_array(frame.synthesis) / root).ravel(),
    }
    work = 2 * max(ms, pilots.count) * PIECE + 2 * ms_bins * _row(bins) + 16
    return Program(
        ["vector", "strip", "butterflies", "fft", "layer", *own.kernels, "estimate"],
        constants | fft | own.constants,
        work + fft_work + own.work,
    )


def _array(values: Tensor) -> np.ndarray:
    return values.detach().cpu().double().numpy()


def _row(bins: int) -> int:
    return padded(bins) + 16


def _interleaved(planes: np.ndarray) -> np.ndarray:
    """Rows ordered (part, MS bin), as in torch -> (MS bin, part), as in C."""
    return planes.reshape(2, len(planes) // 2, -1).swapaxes(0, 1).reshape(planes.shape)


def _cnn(network: CircularCNN) -> Program:
    inner, outer, rows, bs = network.first.kernel.shape
    paired = rows % 2 == 0
    rows //= 1 + paired
    constants = column_plan("ROWS", rows) | {
        "PAIRED": int(paired),
        "OUTER": outer,
        "INNER": inner,
        "SOFTMAX": int(network.activation == "softmax"),
    }
    for name, layer in (("FIRST", network.first), ("SECOND", network.second)):
        kernel = _for_paired_rows(_array(layer.kernel)) if paired else _array(layer.kernel)
        constants[f"{name}_KERNEL"] = parts(np.fft.fft2(kernel) / rows, -2).ravel()
        constants[f"{name}_BIAS"] = pad(_array(layer.bias).reshape(-1, bs))
    return Program(["circular", "cnn"], constants, 2 * (inner + outer) * rows * _row(bs))


def _for_paired_rows(kernel: np.ndarray) -> np.ndarray:
    """(1, 1, 2R, S) -> the kernels (1, 2, R, S) for p and p̄, where p[r] = x[2r] + j x[2r + 1]."""
    even, after = kernel[:, :, ::2], kernel[:, :, 1::2]
    before = np.roll(after, 1, 2)
    return np.concatenate([even + 0.5j * (after - before), 0.5j * (after + before)], 1)


def _cascade(network: Cascade, bs: int, ms: int) -> Program:
    bins, ms_bins = 2 * bs, network.ms_bins(ms)
    bs_position, ms_position, sizes, taper, crop = geometry(bs, ms, ms_bins)
    stages = [_stage(s, sizes[0]) for s in network.modules() if isinstance(s, Stage)]
    head, width = network.first.from_trunk.weight.shape
    # The bins lie on a circle, so every dilation equals one of at most half a turn.
    steps = tuple((step + bs) % bins - bs for step in network.first.dilations)
    reach = max(map(abs, steps), default=0)
    constants: Constants = {
        "STAGES": len(stages),
        "WIDTH": width,
        "HEAD": head,
        "DEPTH": len(steps),
        "DILATIONS": steps,
        "REACH": reach,
        "MODES": 0,
        "HIGHEST_SNR": HIGHEST_SNR,
        "BS_POSITION": pad(bs_position),
        "MS_POSITION": ms_position.ravel(),
        "TAPER": pad(taper),
    }
    if network.damps_faint:
        constants["FAINT_ENERGY"] = float(faint_energy(bs, ms))
    if ms_bins != ms:
        constants["CROP"] = _interleaved(_interleaved(crop).T).ravel()
    constants |= {name: np.stack([stage[name] for stage in stages]) for name in stages[0]}
    kernels = ["stage", "cascade"]
    work = (10 * ms_bins + head + 13) * _row(bins) + padded(ms_bins)
    work += 2 * width * (padded(bins) + 2 * padded(reach))
    if network.linear is not None:
        kernels.insert(0, "linear_stage")
        constants |= _linear_stage(network.linear)
        work += 4 * padded(bs * ms_bins)
    return Program(kernels, constants, work)


def _stage(stage: Stage, sizes: np.ndarray) -> dict[str, np.ndarray]:
    """Matrices are (inputs, outputs). Zeros give the first stage the shapes of the later ones."""
    weights = {name: _array(value) for name, value in stage.state_dict().items()}
    stem, summary = weights["stem.weight"], weights["summary.weight"]
    pooled = stem[:, :-3].reshape(len(stem), 2, -1).swapaxes(1, 2).reshape(len(stem), -1)
    tables = {
        "STEM": pad(np.hstack([stem[:, -3:], pooled]), 9).T.ravel(),
        "STEM_LEVEL": summary[:, 0],
        "STEM_BIAS": weights["summary.bias"] + summary[:, 1:] @ sizes,
        "MEAN": weights["mean.weight"].T,
        "FROM_TRUNK": weights["from_trunk.weight"].T.ravel(),
        "FROM_TRUNK_BIAS": weights["from_trunk.bias"],
        "FROM_BIN": pad(weights["from_bin.weight"], 3).T,
        "FROM_MS": weights["from_ms.weight"].T,
        "OUT": pad(weights["out.weight"].T, 2),
        "OUT_BIAS": pad(weights["out.bias"], 2),
    }
    if layers := [f"convolutions.{depth}" for depth in range(len(stage.dilations))]:
        kernels = [weights[f"{layer}.weight"].T.ravel() for layer in layers]
        tables["CONVOLUTIONS"] = np.stack(kernels)
        tables["CONVOLUTION_BIAS"] = np.stack([weights[f"{layer}.bias"] for layer in layers])
    return tables


def _linear_stage(linear: LinearStage) -> Constants:
    return {
        "MODES": len(linear.values),
        "PRIOR_MEAN": _array(linear.mean)[..., 0],
        "EIGENVECTORS": pad(_array(linear.vectors).swapaxes(0, 1)),
        "EIGENVALUES": pad(_array(linear.values)[:, 0]),
        "TRUST": pad(_array(linear.trust)[:, 0]),
        "SNR_SPAN": _array(linear.snr_span),
    }
