"""The sizes and weights that cascade.c, stage.c and linear_stage.c need."""

import numpy as np

from cecnn.narrowband.cascade.linear_stage import LinearStage
from cecnn.narrowband.cascade.network import Cascade
from cecnn.narrowband.cascade.stage import Stage
from cecnn.narrowband.cascade.tables import HIGHEST_SNR, faint_energy, geometry
from cecnn.narrowband.export.compiled import NativeEstimator
from cecnn.narrowband.export.program import Program, as_array, interleaved_rows, row_floats
from cecnn.native.constants import Constants, pad, padded

__all__ = ["NativeEstimator", "c_program"]


def c_program(network: Cascade, bs: int, ms: int) -> tuple[int, Program]:
    """The number of BS bins, and the C that does `denoise` on them."""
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
        constants["CROP"] = interleaved_rows(interleaved_rows(crop).T).ravel()
    constants |= {name: np.stack([stage[name] for stage in stages]) for name in stages[0]}
    kernels = ["stage", "cascade"]
    work = (10 * ms_bins + head + 13) * row_floats(bins) + padded(ms_bins)
    work += 2 * width * (padded(bins) + 2 * padded(reach))
    if network.linear is not None:
        kernels.insert(0, "linear_stage")
        constants |= _linear_stage(network.linear)
        work += 4 * padded(bs * ms_bins)
    return bins, Program([f"narrowband/cascade/{name}.c" for name in kernels], constants, work)


def _stage(stage: Stage, sizes: np.ndarray) -> dict[str, np.ndarray]:
    """Matrices are (inputs, outputs). Zeros give the first stage the shapes of the later ones."""
    weights = {name: as_array(value) for name, value in stage.state_dict().items()}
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
        "PRIOR_MEAN": as_array(linear.mean)[..., 0],
        "EIGENVECTORS": pad(as_array(linear.vectors).swapaxes(0, 1)),
        "EIGENVALUES": pad(as_array(linear.values)[:, 0]),
        "TRUST": pad(as_array(linear.trust)[:, 0]),
        "SNR_SPAN": as_array(linear.snr_span),
    }
