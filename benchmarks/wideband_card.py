"""`make model-card`: the tables of docs/wideband.md and docs/sionna.md, on test samples."""

from collections.abc import Iterable

import torch
from sionna.phy import channel, nr
from sionna.phy.channel import tr38901

from benchmarks.measure import card_parser, table
from cecnn import load
from cecnn.channels import TR38901, Grid, GridPilots, RayModel
from cecnn.core.seeds import complex_normal, derive_seed
from cecnn.estimators import DelayWindow, GridEstimator, KroneckerLMMSE, LinearLS
from cecnn.evaluation.results import decibels
from cecnn.evaluation.scenario import Scenario
from cecnn.evaluation.scores import squared_errors
from cecnn.ofdm.channels.source import GridSource
from cecnn.ofdm.channels.tr38901 import sionna_seeded
from cecnn.sionna import ChannelEstimator

SYMBOL, SLOT = Grid(1, 96, 60e3), Grid(14, 192, 30e3)
DENOISING = (
    ("uma", (1, 1, 32)),
    ("uma", (2, 4, 8)),
    ("umi", (2, 2, 4)),
    ("rma", (1, 1, 8)),
    ("cdl-c", (2, 4, 8)),
    ("cdl-a", (2, 1, 2)),
)


class Uncorrelated(GridSource):
    def users(self, count: int, generator: torch.Generator) -> torch.Tensor:
        return complex_normal(generator, count, self.bs, *self.grid_shape)


class Card:
    def __init__(self, model: str, split: str, samples: int) -> None:
        self.wideband, self.split, self.samples = load(model), split, samples

    def scores(
        self,
        estimator: GridEstimator,
        source: GridSource,
        snrs: Iterable[float],
        pilots: GridPilots | None = None,
        share: float = 1,
        **changes: object,
    ) -> torch.Tensor:
        """The NMSE and the mean variance in dB, (SNRs, 2). `changes` misinform the estimator."""
        pilots = pilots or GridPilots.comb(source.grid, source.ms)
        blocks = list(
            Scenario(source, pilots).samples(self.split, round(share * self.samples), 0, 0)
        )
        h, y = (
            torch.cat(part) for part in zip(*((b.channels.h, b.y) for b in blocks), strict=True)
        )
        clean, found = pilots.transmit(h), []
        for snr in snrs:
            given = {"noise_var": 10 ** (-snr / 10), "array": source.array} | changes
            noisy = clean + (y - clean) * 10 ** (-snr / 20)
            estimate, variance = estimator.estimate(
                noisy, pilots=pilots, return_variance=True, **given
            )
            found.append(
                [decibels(float(x.mean())) for x in (squared_errors(estimate, h), variance)]
            )
        return torch.tensor(found)

    def denoising(self) -> str:
        rows = []
        for scenario, array in DENOISING:
            source = TR38901(array, 1, SYMBOL, scenario)
            rivals = DelayWindow(), KroneckerLMMSE().fit(source), self.wideband
            scores = (self.scores(e, source, (-10, 0, 10, 20))[:, 0] for e in rivals)
            rows.append((_name(scenario, array), *map(_joined, scores)))
        return table("NMSE [dB] at −10 / 0 / 10 / 20 dB", ["", "wiener", "lmmse", "wideband"], rows)

    def noise_and_variance(self) -> str:
        rows, snrs = [], (0, 10, 20)
        for scenario, array in DENOISING:
            source = TR38901(array, 1, SYMBOL, scenario)
            known = self.scores(self.wideband, source, snrs, share=0.25)
            blind = self.scores(self.wideband, source, snrs, share=0.25, noise_var=None)
            gaps = blind[:, 0] - known[:, 0], known[:, 1] - known[:, 0]
            rows.append((_name(scenario, array), *(_joined(gap, "+.2f") for gap in gaps)))
        return table(
            "dB at 0 / 10 / 20 dB", ["", "cost of an unknown noise", "variance over error"], rows
        )

    def patterns(self) -> str:
        rows, snrs = [], (0, 10, 20)
        for name, pilots, offset in (
            ("4 combs on 2 symbols", GridPilots.comb(SLOT, 4, [2, 11]), 0),
            ("the same, ±3 µs timing offset", GridPilots.comb(SLOT, 4, [2, 11]), 3e-6),
            ("DMRS 1, 4 ports, 3 symbols", GridPilots.dmrs(SLOT, 4, [2, 7, 11]), 0),
            ("DMRS 2, 12 ports, 2 pairs", GridPilots.dmrs(SLOT, 12, [2, 3, 10, 11], 2), 0),
        ):
            source = TR38901((2, 2, 4), pilots.ms, SLOT, "uma", speed=30, timing_offset=offset)
            ls, ours = (
                self.scores(e, source, snrs, pilots, 0.4 / pilots.ms)
                for e in (LinearLS(), self.wideband)
            )
            rows.append(
                (
                    name,
                    _joined(ls[:, 0]),
                    _joined(ours[:, 0]),
                    _joined(ours[:, 1] - ours[:, 0], "+.1f"),
                )
            )
        return table(
            "UMa slots, dB at 0 / 10 / 20 dB", ["", "ls", "wideband", "variance over error"], rows
        )

    def extremes(self) -> str:
        rows, snrs = [], (-20, -15, -10, 0, 10, 20, 30, 40)
        for name, source, told in (
            ("uncorrelated, 1 antenna × 256", Uncorrelated((1,), 1, Grid(1, 256)), (1,)),
            ("uncorrelated, 4×4 × 16", Uncorrelated((4, 4), 1, Grid(1, 16)), (4, 4)),
            ("uncorrelated, 16×16 × 1", Uncorrelated((16, 16), 1, Grid(1, 1)), (16, 16)),
            ("uncorrelated, 32 unknown × 8", Uncorrelated((32,), 1, Grid(1, 8)), None),
            ("uncorrelated, 4 × 16, on 4 symbols", Uncorrelated((4,), 1, Grid(4, 16)), (4,)),
            ("UMa, 2×2×4 × 16, told 1×16", TR38901((2, 2, 4), 1, Grid(1, 16)), (16,)),
            ("UMa, 2×2×4 × 16, told nothing", TR38901((2, 2, 4), 1, Grid(1, 16)), None),
            ("UMa, 2×2×4 × 16", TR38901((2, 2, 4), 1, Grid(1, 16)), (2, 2, 4)),
            ("UMa, 8×8 × 1", TR38901((8, 8), 1, Grid(1, 1)), (8, 8)),
            ("UMa, 1 antenna × 256", TR38901((1,), 1, Grid(1, 256)), (1,)),
            ("rays, 1 antenna × 3,300", RayModel((1,), 1, Grid(1, 3300, 30e3)), (1,)),
        ):
            share = 0.1 if source.grid.subcarriers > 256 else 1
            ours = self.scores(self.wideband, source, snrs, share=share, array=told)[:, 0]
            rows.append(
                (name, *(f"{x + max(snr, 0):+.2f}" for x, snr in zip(ours, snrs, strict=True)))
            )
        return table("dB over the better of ls and zero", ["SNR [dB]", *snrs], rows)

    def pusch(self) -> str:
        config = nr.PUSCHConfig(num_antenna_ports=2, num_layers=2)
        config.carrier.n_size_grid, config.carrier.subcarrier_spacing = 16, 30
        config.dmrs.additional_position, config.dmrs.dmrs_port_set = 2, [0, 1]
        transmitter, rows = nr.PUSCHTransmitter(config), []
        grid, count = transmitter.resource_grid, self.samples // 4
        panel = tr38901.AntennaArray(2, 4, "dual", "cross", "38.901", 3.5e9)
        user = tr38901.AntennaArray(1, 1, "dual", "cross", "omni", 3.5e9)
        model = tr38901.UMa(3.5e9, "low", user, panel, "uplink", False, False)
        blocks = (
            nr.PUSCHLSChannelEstimator(grid, 1, 2, 2, "lin"),
            ChannelEstimator(grid, panel, self.wideband),
        )
        for speed, no in ((3, 0.5), (50, 0.5), (120, 0.5), (50, 1e-3), (120, 1e-3)):
            with sionna_seeded(derive_seed(self.split, "pusch")):
                speeds = {"min_ut_velocity": speed / 3.6, "max_ut_velocity": speed / 3.6}
                model.set_topology(*channel.gen_single_sector_topology(count, 1, "uma", **speeds))
                link = channel.OFDMChannel(model, grid, normalize_channel=True, return_channel=True)
                y, h = link(transmitter(count)[0], no)
            (ls, _), (ours, variance) = (block(y, no) for block in blocks)
            figures = squared_errors(ls, h), squared_errors(ours, h), variance
            rows.append((speed, no, *(f"{decibels(float(x.mean())):.1f}" for x in figures)))
        return table("PUSCH, dB", ["km/h", "no", "Sionna's LS", "wideband", "its err_var"], rows)


def _name(scenario: str, array: tuple[int, ...]) -> str:
    return f"{scenario}, {'×'.join(map(str, array))}"


def _joined(values: torch.Tensor, form: str = ".1f") -> str:
    return " / ".join(f"{value:{form}}" for value in values)


def main() -> None:
    parts = ("denoising", "patterns", "noise_and_variance", "extremes", "pusch")
    parser = card_parser(__doc__)
    parser.add_argument("--samples", type=int, default=400)
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    flags = parser.parse_args()
    card = Card(flags.model, flags.split, flags.samples)
    for part in flags.only:
        print(getattr(card, part)(), flush=True)


if __name__ == "__main__":
    main()
