"""The benchmark's link, from Sionna's own blocks: four users send to a 4×4 array in UMi."""

from typing import NamedTuple

import numpy as np
import torch
from sionna.phy import channel, mapping, mimo, ofdm
from sionna.phy.channel import tr38901
from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder
from sionna.phy.utils import complex_normal, ebnodb2no
from torch import Tensor

from cecnn.channels import Channels, ChannelSource
from cecnn.core.seeds import derive_seed, uniform
from cecnn.ofdm.channels.tr38901 import sionna_seeded

CARRIER, USERS, BLOCKS, BITS_PER_SYMBOL, RATE = 2.6e9, 4, 3, 4, 0.6
ITERATIONS = (2, 1, 2, 3, 4, 8)  # the decoder's usual 20, in rounds


class Slot(NamedTuple):
    bits: Tensor  # (blocks of all users, k)
    h: Tensor  # (1, 1, 16, 4, 1, 14, 624)
    clean: Tensor  # (1, 1, 16, 14, 624)
    noise: Tensor  # of unit power


class Link(ChannelSource):
    """Also a source of its own channels, as they are, for the LMMSE to be fitted on."""

    bs, ms, grid_shape = 16, USERS, (14, 624)

    def __init__(self) -> None:
        with sionna_seeded(0):
            self.grid = ofdm.ResourceGrid(
                *self.grid_shape,
                subcarrier_spacing=15e3,
                num_tx=USERS,
                cyclic_prefix_length=44,
                pilot_pattern="kronecker",
                pilot_ofdm_symbol_indices=[2, 11],
            )
        self.panel = tr38901.AntennaArray(4, 4, "single", "V", "38.901", CARRIER)
        user = tr38901.AntennaArray(1, 1, "single", "V", "omni", CARRIER)
        self.model = tr38901.UMi(
            CARRIER,
            "low",
            user,
            self.panel,
            "uplink",
            enable_pathloss=False,
            enable_shadow_fading=False,
        )
        coded = self.grid.num_data_symbols * BITS_PER_SYMBOL // BLOCKS
        self.encoder = LDPC5GEncoder(int(RATE * coded), coded)
        self.decoder = LDPC5GDecoder(self.encoder, return_state=True)
        self.mapper = mapping.Mapper("qam", BITS_PER_SYMBOL)
        self.to_grid = ofdm.ResourceGridMapper(self.grid)
        streams = mimo.StreamManagement(np.ones((1, USERS), int), 1)
        self.detector = ofdm.LinearDetector(
            "lmmse", "bit", "maxlog", self.grid, streams, "qam", BITS_PER_SYMBOL
        )

    def _channel(self) -> Tensor:
        speed = 3 / 3.6
        drop = channel.gen_single_sector_topology(
            1, USERS, "umi", min_ut_velocity=speed, max_ut_velocity=speed
        )
        self.model.set_topology(*drop)
        gains, delays = self.model(self.grid_shape[0], 1 / self.grid.ofdm_symbol_duration)
        frequencies = channel.subcarrier_frequencies(self.grid_shape[1], 15e3)
        return channel.cir_to_ofdm_channel(frequencies, gains, delays)

    def draw(self, count: int, generator: torch.Generator) -> Channels:
        with sionna_seeded(int(uniform(generator, 1) * 2**32)):
            h = torch.cat([self._channel()[:, 0, :, :, 0] for _ in range(count)])
        return Channels.of_independent_streams(h)

    def slot(self, seed: int, number: int) -> Slot:
        with sionna_seeded(derive_seed(seed, "slot", number)):
            h = self._channel()
            bits = mapping.BinarySource()([USERS * BLOCKS, self.encoder.k])
            sent = self.to_grid(self.mapper(self.encoder(bits).reshape(1, USERS, 1, -1)))
            clean = channel.ApplyOFDMChannel()(sent, h)
            return Slot(bits, h, clean, complex_normal(clean.shape))

    def received(self, slot: Slot, ebno_db: float) -> tuple[Tensor, Tensor]:
        no = ebnodb2no(ebno_db, BITS_PER_SYMBOL, RATE, self.grid)
        return slot.clean + no.sqrt() * slot.noise, no

    def block_errors(self, slot: Slot, y: Tensor, h: Tensor, variance: Tensor, no: Tensor) -> int:
        """A block leaves the decoder once its bits are right, as a CRC would let it."""
        bits, state = slot.bits, None
        llr = self.detector(y, h, variance, no).reshape(len(bits), -1)
        for iterations in ITERATIONS:
            decoded, state = self.decoder(llr, num_iter=iterations, msg_v2c=state)
            wrong = (decoded != bits).any(1)
            bits, llr, state = bits[wrong], llr[wrong], state[wrong]
            if not len(bits):
                break
        return len(bits)
