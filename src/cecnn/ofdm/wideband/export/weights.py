"""The denoiser's weights, the array and the noise's modes as constants for the kernels."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from cecnn.native.constants import Constants
from cecnn.ofdm.grid import Panel
from cecnn.ofdm.noise.projection import RUN, ordered_modes
from cecnn.ofdm.wideband.angle_delay import angle_delay
from cecnn.ofdm.wideband.denoiser import Denoiser
from cecnn.ofdm.wideband.stage import Trunk, WidebandStage

BEFORE_OWN_AFTER = [1, 0, 2]  # the order of a convolution's taps in layer.c, among torch's
PAIR_PERIOD = 6  # subcarriers from one pair of DMRS type 2 to the next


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


def array_sizes(array: Panel) -> Constants:
    rows, columns = sorted(array[1:])
    plane = angle_plane(array)
    return {
        "ANTENNAS": array.antennas,
        "GROUPS": array.groups,
        "ARRAY_COLUMNS": array.columns,
        "PANEL_ROWS": rows,
        "PANEL_COLUMNS": columns,
        "PLANE_ROWS": plane[0],
        "PLANE_COLUMNS": plane[1],
    }


def noise_tables() -> Constants:
    """For projection.c: the modes of runs of each length, on a comb and on DMRS type 2."""

    def table(places: np.ndarray, joined: int) -> np.ndarray:
        """Each mode's power, and then its entries."""
        each = []
        for length in range(joined, RUN + 1, joined):
            power, modes = ordered_modes(places[:length, None] - places[:length], 0, 0)
            each.append(np.column_stack([power, modes.T]).ravel())
        return np.concatenate(each)

    steps = np.arange(RUN)
    return {
        "COMB_MODES": table(steps, 1),
        "PAIR_MODES": table(steps - steps % 2 * (1 - 2 / PAIR_PERIOD), 2),
        "PAIR_PERIOD": PAIR_PERIOD,
    }
