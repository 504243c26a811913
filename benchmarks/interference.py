"""`make model-card`: the tables of docs/interference.md, on test samples."""

from dataclasses import replace
from functools import cache

import torch

from benchmarks.measure import card_parser, table
from cecnn import load
from cecnn.channels import TR38901, Grid, GridPilots, Interfered, Interference, seeded
from cecnn.core.seeds import complex_normal, uniform
from cecnn.estimators import DelayWindow
from cecnn.evaluation.results import decibels
from cecnn.evaluation.scores import squared_errors
from cecnn.evaluation.sinr import rates, sinr_db
from cecnn.ofdm.analysis import frequency_offset, mean_delay, noise_covariance
from cecnn.ofdm.call import GridObservation
from cecnn.ofdm.grid import as_panel

SPACING, SYMBOLS, PANELS = 30e3, (2, 7, 11), ((2, 1, 2), (2, 2, 4))
# Interferers, the SNR, their INR, and the share of the band that they use.
NEIGHBOURS = (1, 10, 10, 1), (1, 10, 20, 1), (2, 20, 20, 1), (2, 0, 10, 1), (1, 10, 20, 1 / 3)


class Card:
    def __init__(self, model: str, split: str, slots: int) -> None:
        self.network, self.split, self.slots = load(model), split, slots
        self.users = cache(self._users)

    def _users(self, array, blocks, scenario="uma"):
        """Two users' channels, and two interferers' at an INR of 0 dB each."""
        grid = Grid(14, 12 * blocks, SPACING)
        source = TR38901(array, 2, grid, scenario, speed=30, timing_offset=0.3e-6)
        both = Interfered(source, Interference(2, decibels(2)))
        return grid, both.draw(self.slots, seeded(self.split, "interference"))

    def slot(self, case, array, blocks=24, layers=1, symbols=SYMBOLS, scenario="uma"):
        (grid, channels), (count, snr, inr, share) = self.users(array, blocks, scenario), case
        band = torch.arange(grid.subcarriers) < share * grid.subcarriers
        others = channels.others[:, :, :count] * band * (10 ** (inr / 10) / count) ** 0.5
        channels = replace(channels, h=channels.h[:, :, :layers], others=others)
        pilots = GridPilots.dmrs(grid, layers, symbols)
        return channels, pilots, *pilots.observe(channels, snr, seeded(self.split, "noise"))

    def sinrs(self, case, array, **changes) -> dict[str, float]:
        channels, pilots, y, floor = self.slot(case, array, **changes)
        total = floor * (1 + channels.others.abs().square().sum(2).mean())

        def score(h, covariance=None):
            if covariance is None:  # from its residual, told the floor
                observation = GridObservation(y, floor, pilots, as_panel(array))
                covariance = noise_covariance(observation, h)[1]
            return sinr_db(float(rates(h, covariance, channels, floor).mean()))

        told, blind = (self.network.analyse(y, given, pilots, array) for given in (floor, None))
        return {
            "wiener, told the total": score(DelayWindow().estimate(y, total, pilots)),
            "wiener_irc": score(DelayWindow(whiten=True).estimate(y, floor, pilots)),
            "told the floor": score(told.h, told.covariance),
            "not told": score(blind.h, blind.covariance),
            "true channel": score(channels.h),
            "NMSE": _nmse(blind.h, channels.h),
            "variance over error": _misrating(blind.h, blind.variance, channels.h),
        }

    def neighbours(self) -> str:
        rows = {
            f"{_name(array)}: {_case(case)}": self.sinrs(case, array)
            for array in PANELS
            for case in NEIGHBOURS
        }
        cells = [(name, *(f"{x:.1f}" for x in row.values())) for name, row in rows.items()]
        return table("SINR [dB]", ["", *next(iter(rows.values()))], cells)

    def variants(self) -> str:
        rows = []
        for name, arrays, changes in (
            ("2 layers", PANELS, {"layers": 2}),
            ("one DMRS symbol", PANELS, {"symbols": [2]}),
            ("4 blocks", PANELS, {"blocks": 4}),
            ("UMi", [(1, 1, 8)], {"scenario": "umi"}),
            ("RMa", [(2, 1, 1)], {"scenario": "rma"}),
        ):
            for array in arrays:
                found = [self.sinrs(case, array, **changes) for case in NEIGHBOURS]
                ours = torch.tensor([[f["told the floor"], f["not told"]] for f in found])
                gaps = [
                    ours - torch.tensor([[f[rival]] for f in found])
                    for rival in ("wiener, told the total", "true channel")
                ]
                gaps.append(torch.tensor([f["variance over error"] for f in found]))
                spans = (f"{gap.min():+.1f} to {gap.max():+.1f}" for gap in gaps)
                rows.append((f"{name}, {_name(array)}", *spans))
        header = ["", "SINR over wiener's", "over the true channel's", "variance over error"]
        return table("dB, over the five cases, told the floor and not", header, rows)

    def uneven(self) -> str:
        rows, generator = [], seeded(self.split, "uneven")
        for array in PANELS:
            channels, pilots, y, _ = self.slot((1, 10, 0, 0), array)
            symbol, place = torch.arange(14)[:, None], torch.arange(y.shape[3])
            tone = 10 * (2j * torch.pi * uniform(generator, *y.shape[:2], 1, 1)).exp().to(y)
            burst = 3 * complex_normal(generator, *y.shape)
            for name, added, hit in (
                ("a tone 20 dB over the signal", tone, place == 100),
                ("four blocks with 20 dB more noise", burst, (place >= 120) & (place < 168)),
                ("a symbol with 20 dB more noise", burst, symbol == 7),
            ):
                (h, variance), (zeroed, _) = (
                    self.network.estimate(y + added * hit, None, sent, array, True)
                    for sent in (pilots, pilots.values * ~hit)
                )
                figures = _nmse(h, channels.h), _nmse(zeroed, channels.h)
                figures += (_misrating(h, variance, channels.h),)
                rows.append((f"{_name(array)}: {name}", *(f"{x:.1f}" for x in figures)))
        header = ["", "as it is", "those pilots zeroed", "variance over error"]
        return table("NMSE [dB] at 10 dB, with the noise unknown", header, rows)

    def antennas(self) -> str:
        rows, generator = [], seeded(self.split, "antennas")
        for array, snr in (((2, 1, 2), 10), ((2, 2, 4), 0), ((2, 2, 4), 20)):
            channels, pilots, _, _ = self.slot((1, snr, 0, 0), array)
            clean, count = pilots.transmit(channels.h), channels.h.shape[1]
            noise, gains = complex_normal(generator, *clean.shape), []
            spread, first = 2 * uniform(generator, count).float() - 1, torch.eye(count)[0]
            for offsets in (spread, 3 * spread, 6 * spread, -10 * first, 10 * first, 20 * first):
                true = (10 ** ((offsets - snr) / 10)).view(1, -1, 1, 1)
                told, mean = (
                    self.network.estimate(clean + noise * true.sqrt(), given, pilots, array)
                    for given in (true, true.mean())
                )
                gains.append(_nmse(told, channels.h) - _nmse(mean, channels.h))
            rows.append((f"{_name(array)} at {snr} dB", *(f"{x:+.2f}" for x in gains)))
        header = ["", "±1 dB", "±3 dB", "±6 dB", "one at −10", "one at +10", "one at +20"]
        return table("NMSE [dB] told each antenna's noise, over told their mean", header, rows)

    def offsets(self) -> str:
        grid, array = Grid(14, 612, SPACING), PANELS[0]
        seed = 7051 if self.split == "test" else self.split  # the slots of docs/realtime.md
        channels = TR38901(array, 1, grid, "uma", speed=30).draw(60, seeded(seed))
        pilots, rows = GridPilots.dmrs(grid, 1, SYMBOLS), []
        late, shift = 0.8e-6, 400
        turn = (2j * torch.pi * shift * grid.symbol_duration * torch.arange(14)).exp()[:, None]
        moved = replace(channels, h=channels.h * grid.delayed(torch.tensor(late)) * turn)
        for snr in (0, 10, 20):
            y = pilots.observe(moved, snr, seeded(self.split, "noise"))[0]
            after = self.network.analyse(y, None, pilots, array)
            errors = (
                1e9 * ((after.delay - mean_delay(channels.h, pilots.bands)) / SPACING - late),
                (after.frequency_offset - frequency_offset(channels.h, pilots.bands))
                / grid.symbol_duration
                - shift,
            )
            rows.append((snr, *(f"{error.abs().quantile(0.9):.1f}" for error in errors)))
        title = "With 0.8 µs and 400 Hz added to the channel's own: the error in nine slots of ten"
        return table(title, ["SNR [dB]", "delay [ns]", "frequency offset [Hz]"], rows)


def _nmse(h: torch.Tensor, truth: torch.Tensor) -> float:
    return decibels(float(squared_errors(h, truth).mean()))


def _misrating(h: torch.Tensor, variance: torch.Tensor, truth: torch.Tensor) -> float:
    return decibels(float(variance.mean())) - _nmse(h, truth)


def _name(array: tuple[int, ...]) -> str:
    return "×".join(map(str, array))


def _case(case: tuple[float, ...]) -> str:
    return "{}, {}, {}".format(*case) + (", on a third of the band" if case[3] < 1 else "")


def main() -> None:
    parts = ("neighbours", "variants", "uneven", "antennas", "offsets")
    parser = card_parser(__doc__)
    parser.add_argument("--slots", type=int, default=24)
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    flags = parser.parse_args()
    card = Card(flags.model, flags.split, flags.slots)
    for part in flags.only:
        print(getattr(card, part)(), flush=True)


if __name__ == "__main__":
    main()
