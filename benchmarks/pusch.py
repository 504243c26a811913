"""`make model-card`: `wideband` against Sionna's LS, on PUSCH configurations drawn at random."""

import math
import random
import warnings
from typing import NamedTuple

import torch
from sionna.phy import channel, nr
from sionna.phy.channel import tr38901

from benchmarks.measure import card_parser, table
from cecnn import EstimateWarning, load
from cecnn.channels import Grid, RayModel, seeded
from cecnn.core.seeds import complex_normal, derive_seed
from cecnn.estimators import GridEstimator
from cecnn.evaluation.scores import squared_errors
from cecnn.ofdm.channels.tr38901 import sionna_seeded
from cecnn.progress import progress_bar
from cecnn.sionna import ChannelEstimator

CARRIER, TOLERANCE_DB = 3.5e9, 0.3
ENTRIES = 6000  # of Y's subcarriers and antennas in a configuration, which sets its slots
PANELS = (1, 1, 1), (1, 1, 2), (2, 1, 1), (2, 1, 2), (1, 1, 4), (2, 2, 2), (1, 1, 8), (2, 2, 4)


class Outcome(NamedTuple):
    name: str
    excess: float  # our NMSE over that of Sionna's LS, in dB
    error: float  # its standard error

    @property
    def worse(self) -> bool:
        return self.excess - 2 * self.error > TOLERANCE_DB


def transmitter(choose: random.Random, most_blocks: int) -> tuple[nr.PUSCHTransmitter, str]:
    """Draws until Sionna accepts the configuration."""
    blocks, layers = round(most_blocks ** choose.random()), choose.randint(1, 4)
    while True:
        three = layers == 3  # which Sionna has only from a codebook
        precoding = "codebook" if three else "non-codebook"
        pusch = nr.PUSCHConfig(
            num_antenna_ports=layers + three, num_layers=layers, precoding=precoding
        )
        pusch.carrier.n_size_grid = blocks
        pusch.carrier.subcarrier_spacing = choose.choice([15, 30])
        pusch.mapping_type, dmrs = choose.choice("AAB"), pusch.dmrs
        start = choose.randint(0, 6) if pusch.mapping_type == "B" else 0
        pusch.symbol_allocation = [
            start,
            choose.choice([14 - start, choose.randint(4, 14 - start)]),
        ]
        dmrs.config_type, dmrs.length = choose.choice([1, 2]), choose.choice([1, 2])
        dmrs.type_a_position, dmrs.additional_position = choose.choice([2, 3]), choose.randint(0, 3)
        dmrs.num_cdm_groups_without_data = choose.randint(1, dmrs.config_type + 1)
        try:
            ports = dmrs.allowed_dmrs_ports
            dmrs.dmrs_port_set = sorted(choose.sample(ports, layers))
            name = (
                f"type {dmrs.config_type}, ports {dmrs.dmrs_port_set}, DMRS on "
                f"{list(pusch.dmrs_symbol_indices)} of {pusch.symbol_allocation[1]} symbols, "
                f"{blocks} blocks at {pusch.carrier.subcarrier_spacing} kHz"
            )
            return nr.PUSCHTransmitter(pusch), name
        except (AssertionError, IndexError, ValueError):
            continue


def compare(estimator: GridEstimator, key: tuple[object, ...], most_blocks: int = 106) -> Outcome:
    choose, generator = random.Random(derive_seed(*key)), seeded(*key)
    sender, name = transmitter(choose, most_blocks)
    grid, panel = sender.resource_grid, choose.choice(PANELS)
    speed, snr, told = choose.uniform(0, 120), choose.uniform(-5, 30), choose.random() < 0.5
    antennas, streams = math.prod(panel), grid.num_streams_per_tx
    slots = max(4, min(64, ENTRIES // (antennas * grid.fft_size)))
    model = choose.choice(["rays", "A", "C", "D"])
    if model == "rays":
        shape = Grid(grid.num_ofdm_symbols, grid.fft_size, grid.subcarrier_spacing)
        h = RayModel(panel, streams, shape, speed=speed).draw(slots, generator).h[:, None, :, None]
    else:
        spread, motion = choose.choice([30e-9, 100e-9, 300e-9]), [speed / 3.6] * 2
        sizes = {"num_rx_ant": antennas, "num_tx_ant": streams}
        with sionna_seeded(derive_seed(*key)):
            tdl = tr38901.TDL(
                model, spread, CARRIER, min_speed=motion[0], max_speed=motion[1], **sizes
            )
            h = channel.GenerateOFDMChannel(tdl, grid, normalize_channel=True)(slots)
        model = f"TDL-{model}, {spread * 1e9:g} ns"
    quarters = torch.randint(4, (slots, 1, streams, grid.num_data_symbols), generator=generator)
    no = torch.tensor(10 ** (-snr / 10))
    y = channel.ApplyOFDMChannel()(sender._resource_grid_mapper((1j**quarters).cfloat()), h)
    y = y + no.sqrt() * complex_normal(generator, *y.shape)
    theirs = nr.PUSCHLSChannelEstimator(
        grid,
        sender._dmrs_length,
        sender._dmrs_additional_position,
        sender._num_cdm_groups_without_data,
        "lin",
    )
    with warnings.catch_warnings(action="ignore", category=EstimateWarning):
        ours = squared_errors(
            ChannelEstimator(grid, panel, estimator)(y, no if told else None)[0], h
        )
    ls = squared_errors(theirs(y, no)[0], h)
    ratio = float(ours.mean() / ls.mean())
    scatter = float((ours - ratio * ls).std() / ours.mean()) / slots**0.5
    name += f", {antennas} antennas, {model}, {speed:.0f} km/h, {snr:.0f} dB"
    return Outcome(
        name + ("" if told else ", noise unknown"), 10 * math.log10(ratio), 4.34 * scatter
    )


def main() -> None:
    parser = card_parser(__doc__)
    parser.add_argument("--count", type=int, default=400)
    flags = parser.parse_args()
    estimator, numbers = load(flags.model), progress_bar(range(flags.count), leave=False)
    outcomes = [compare(estimator, (flags.split, "pusch", number)) for number in numbers]
    shares = torch.tensor([0, 0.1, 0.5, 0.9, 1])
    spread = torch.tensor([outcome.excess for outcome in outcomes]).quantile(shares).tolist()
    title = f"NMSE over that of Sionna's LS [dB], in {flags.count} configurations"
    print(table(title, ["best", "10%", "median", "90%", "worst"], [[f"{x:+.1f}" for x in spread]]))
    rows = [
        (one.name, f"{one.excess:+.1f} ± {2 * one.error:.1f}", "yes" if one.worse else "no")
        for one in sorted(outcomes, key=lambda one: -one.excess)
        if one.excess > TOLERANCE_DB
    ]
    print(table(f"Over {TOLERANCE_DB} dB worse", ["", "dB", "beyond sampling error"], rows))


if __name__ == "__main__":
    main()
