"""The denoiser's weights and angle transforms as tables for stage.c, head.c and denoiser.c."""

import math
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from cecnn.native.constants import Constants
from cecnn.ofdm.grid import Panel
from cecnn.ofdm.wideband.angle_delay import angle_delay
from cecnn.ofdm.wideband.denoiser import Denoiser
from cecnn.ofdm.wideband.stage import Trunk, WidebandStage

BEFORE_OWN_AFTER = [1, 0, 2]  # the order of a convolution's taps in layer.c, among torch's


def stage_tables(denoiser: Denoiser) -> Constants:
    """Each table is (stages, ..., inputs, outputs), with zeros where a stage has fewer of them."""
    stages = [stage for stage in denoiser.modules() if isinstance(stage, WidebandStage)]
    head, width = denoiser.first.from_delay.weight.shape

    def table(of: Callable[[WidebandStage], Tensor]) -> np.ndarray:
        each = [of(stage).detach().cpu().double().numpy() for stage in stages]
        shape = np.max([values.shape for values in each], 0)
        return np.stack([np.pad(x, [(0, n) for n in shape - x.shape]) for x in each])

    def layers(trunk: Trunk, part: str) -> Tensor:
        return torch.stack([getattr(layer, part).t() for layer in trunk.convolutions])

    def delay_taps(stage: WidebandStage) -> Tensor:
        taps = layers(stage.delay, "weight").unflatten(1, (3, width))
        return taps[:, BEFORE_OWN_AFTER].flatten(1, 2)

    return {
        "STAGES": len(stages),
        "WIDTH": width,
        "HEAD": head,
        "SUMMARY_WEIGHTS": table(lambda s: s.summary.weight.T),
        "SUMMARY_BIAS": table(lambda s: s.summary.bias),
        "STEM": table(lambda s: torch.stack([s.delay.stem.weight, s.angle.stem.weight]).mT),
        "MEAN": table(lambda s: torch.stack([s.delay.mean.weight, s.angle.mean.weight]).mT),
        "DELAY_WEIGHTS": table(delay_taps),
        "DELAY_BIAS": table(lambda s: layers(s.delay, "bias")),
        "ANGLE_WEIGHTS": table(lambda s: layers(s.angle, "weight")),
        "ANGLE_BIAS": table(lambda s: layers(s.angle, "bias")),
        "TO_HEAD": table(lambda s: torch.stack([s.from_delay.weight, s.from_angle.weight]).mT),
        "FROM_GROUP": table(lambda s: s.from_group.weight.T),
        "GROUP_BIAS": table(lambda s: s.from_group.bias),
        "FROM_MARGINS": table(lambda s: s.from_margins.weight.T),
        "FROM_NEARBY": table(lambda s: s.from_nearby.weight.T),
        "FROM_BIN": table(lambda s: s.from_bin.weight.T),
        "OUT": table(lambda s: s.out.weight.T),
        "OUT_BIAS": table(lambda s: s.out.bias),
    }


def angle_plane(array: Panel) -> tuple[int, ...]:
    """The angle bins as rows and columns. The weights know the long side only as columns."""
    return angle_delay(*sorted(array[1:]), 1, torch.device("cpu"), torch.float64).plane


def angle_tables(array: Panel) -> Constants:
    """The DFT from a panel to its angle bins (A, R·C), with and without a taper, and back."""
    rows, columns = sorted(array[1:])
    transform = angle_delay(rows, columns, 1, torch.device("cpu"), torch.float64)
    size, angles = rows * columns, math.prod(transform.plane)
    forward = np.fft.fft2(np.eye(size).reshape(rows, columns, size), transform.plane, (0, 1))
    forward = forward.reshape(angles, size).round(15) / math.sqrt(size)
    grid = np.arange(size).reshape(rows, columns)
    order = (grid.T if array.rows > array.columns else grid).ravel()

    def interleaved(matrix: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(matrix).view(float).ravel()

    return {
        "PANEL_ROWS": rows,
        "PLANE_ROWS": transform.plane[0],
        "PLANE_COLUMNS": transform.plane[1],
        "TO_ANGLES": interleaved(forward[:, order]),
        "TO_TAPERED_ANGLES": interleaved((forward * transform.taper.numpy().T)[:, order]),
        "FROM_ANGLES": interleaved(forward[:, order].conj().T * size / angles),
    }
