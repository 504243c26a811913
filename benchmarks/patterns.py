"""`make model-card`: irregular pilot patterns, against cutting them into regular parts by hand."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import torch

from benchmarks.measure import card_parser, table
from cecnn import load
from cecnn.channels import Grid, GridPilots, RayModel, seeded
from cecnn.core.seeds import complex_normal
from cecnn.estimators import GridEstimator, LinearLS
from cecnn.evaluation.results import decibels

ARRAY, SNR, EVERYTHING = (2, 1, 2), 15, np.s_[:, :, :]
BINS = np.arange(-32, 32)  # of 802.11 at 20 MHz
TRACKING_TONES = np.isin(BINS, [-21, -7, 7, 21])


class Case(NamedTuple):
    pilots: np.ndarray  # (U, T, K)
    parts: list[tuple[slice, ...]]  # by hand: each is a call, and together they are what is scored
    kept: np.ndarray | bool = True  # by hand: the pilots that are not set to zero
    spacing: float = 30e3
    change: Callable[[torch.Tensor, torch.Generator], torch.Tensor] = lambda h, _: h
    bundle: int | None = None


def dmrs(streams: int, size: int, symbols: list[int], length: int = 14) -> np.ndarray:
    return GridPilots.dmrs(Grid(length, size), streams, symbols).values.numpy().copy()


def drifting(h: torch.Tensor, generator: torch.Generator) -> torch.Tensor:
    steps = 0.1 * torch.randn(len(h), 1, 1, h.shape[3], 1, generator=generator)
    return h * (1j * steps.cumsum(3)).exp()


def precoded(h: torch.Tensor, generator: torch.Generator) -> torch.Tensor:
    precoders = torch.linalg.qr(complex_normal(generator, len(h), h.shape[4] // 48, 2, 2)).Q
    return torch.einsum("bsatk,bkau->bsutk", h, precoders.repeat_interleave(48, 1))


def cases() -> Iterator[tuple[str, Case]]:
    symbol, place = np.arange(14)[:, None], np.arange(624)
    ptrs = dmrs(2, 192, [2])
    ptrs[0, 3:, ::24] = 1j
    yield "DMRS with PTRS, and phase noise", Case(ptrs, [EVERYTHING], symbol == 2, change=drifting)
    pbch = np.zeros((1, 4, 240), complex)
    pbch[0, 1:, 1::4], pbch[0, 2, 48:192] = 1, 0
    yield "the PBCH", Case(pbch, [EVERYTHING], symbol[:4] != 2)
    hops = [np.s_[:, :7, :48], np.s_[:, 7:, 240:]]
    own = (symbol < 7) & (place[:288] < 48) | (symbol >= 7) & (place[:288] >= 240)
    yield "hopping", Case(dmrs(1, 288, [2, 9]) * own, hops)
    scattered = dmrs(1, 624, [2, 11]) * np.isin(place // 48, [0, 6, 12])
    yield (
        "3 of 13 groups of blocks",
        Case(scattered, [np.s_[:, :, k : k + 48] for k in (0, 288, 576)]),
    )
    overlap = dmrs(2, 192, [2, 11])
    overlap[1, :, 96:] = 0
    yield "users on 16 and 8 blocks", Case(overlap, [np.s_[:, :, :96], np.s_[:1, :, 96:]])
    wifi = np.zeros((1, 40, 64), complex)
    wifi[0, :2], wifi[0, 2:] = (abs(BINS) <= 26) & (BINS != 0), TRACKING_TONES
    training = np.arange(40)[:, None] < 2
    yield "Wi-Fi, 40 symbols", Case(wifi, [np.s_[:, :, 6:59]], training, 312.5e3)
    vht = np.array([[1, -1], [1, 1]])[..., None] * ((abs(BINS) <= 28) & (BINS != 0))
    vht[:, :, TRACKING_TONES] = vht[:1, :, TRACKING_TONES]
    yield "VHT-LTF", Case(vht, [np.s_[:, :, 4:61]], ~TRACKING_TONES, 312.5e3)
    bundles = [np.s_[:, :, k : k + 48] for k in range(0, 288, 48)]
    yield "bundles of 4 blocks", Case(dmrs(2, 288, [2, 11]), bundles, change=precoded, bundle=48)
    slots = dmrs(1, 48, [t for t in range(140) if t % 14 in (2, 11)], 140)
    yield "10 slots", Case(slots, [np.s_[:, t : t + 14, :] for t in range(0, 140, 14)])
    wide = np.pad(dmrs(1, 6552, [0], 1), [(0, 0), (0, 0), (820, 820)])
    yield "8,192 bins with guards", Case(wide, [np.s_[:, :, k : k + 3276] for k in (820, 4096)])
    ports = np.zeros((32, 4, 288))
    for port, j in np.ndindex(32, 2):
        ports[port, port // 8, port // 2 % 4 * 2 + j :: 12] = (-1) ** (j * (port % 2))
    yield "32 ports of CSI-RS", Case(ports, [np.s_[u : u + 8, :, :] for u in range(0, 32, 8)])


def scores(estimator: GridEstimator, case: Case, split: str, entries: int = 2**21) -> list[float]:
    """The NMSE of one call and by hand, and the call's variance, in dB."""
    pilots, generator = GridPilots(case.pilots), seeded(split, "patterns")
    grid, spread = Grid(*pilots.grid_shape, case.spacing), 3e-3 / case.spacing
    source = RayModel(ARRAY, pilots.ms, grid, delay_spread=spread, timing_offset=spread)
    channels = source.draw(max(2, min(64, entries // (4 * case.pilots.size))), generator)
    h, noise_var = case.change(channels.h, generator), 10 ** (-SNR / 10)
    y = pilots.transmit(h)
    y = y + noise_var**0.5 * complex_normal(generator, *y.shape)
    whole, variance = estimator.estimate(y, noise_var, pilots, ARRAY, True, bundle=case.bundle)
    sums, count = torch.zeros(3), 0
    for part in case.parts:
        sent, area = (case.pilots * case.kept)[part], (..., *part)
        cut = estimator.estimate(y[..., part[1], part[2]], noise_var, sent, ARRAY)
        errors = [(found - h[area]).abs().square() for found in (whole[area], cut)]
        sums += torch.stack([x.sum() for x in (*errors, variance[area])])
        count += cut.numel()
    return [decibels(float(total) / count) for total in sums]


def main() -> None:
    parser = card_parser(__doc__)
    flags, rows = parser.parse_args(), []
    for name, case in cases():
        ours, by_hand, variance = scores(load(flags.model), case, flags.split)
        figures = scores(LinearLS(), case, flags.split)[0], ours, by_hand, variance - ours
        rows.append((name, *(f"{x:.1f}" for x in figures)))
    print(
        table(
            f"NMSE [dB] at {SNR} dB", ["", "ls", "wideband", "by hand", "variance over error"], rows
        )
    )


if __name__ == "__main__":
    main()
