"""Simulated channels between a recording's batches, so that `wideband` forgets nothing.

A recording has one size and about one SNR. Trained on it alone, the network loses 10 dB at others.
"""

import itertools

import torch
from torch import Tensor

from cecnn.core.source import AnyPilots, Examples, Snrs
from cecnn.core.source_settings import Setup
from cecnn.ofdm.channels.mix import GridMixSettings
from cecnn.ofdm.channels.source import GridSource
from cecnn.recording.source import Recording

SCENARIOS = 128  # of `mix=ofdm`, without those that need Sionna
SNRS = (-15.0, 35.0)  # dB
# Of their loss. On validation samples, more costs the gain on the recording, and less costs
# accuracy at other SNRs.
WEIGHT = 0.1


class Rehearsed(GridSource):
    """`source` at all SNRs, whichever the recording has."""

    def __init__(self, source: GridSource) -> None:
        super().__init__(source.array, source.ms, source.grid)
        self.source = source

    def users(self, count: int, generator: torch.Generator) -> Tensor:
        return self.source.users(count, generator)

    def examples(
        self, count: int, pilots: AnyPilots, snrs: Snrs, generator: torch.Generator, draws: int = 1
    ) -> Examples:
        return super().examples(count, pilots, SNRS, generator, draws)


def with_rehearsal(recording: Recording, seed: int) -> list[Setup]:
    """The recording's turns. On a grid, a simulated one comes before each."""
    own = recording.setups()
    if not recording.grid_shape:
        return own
    mix = GridMixSettings(scenarios=SCENARIOS, tr38901=0).build(recording, seed)
    turns: list[Setup] = []
    for (source, pilots), turn in zip(mix, itertools.cycle(own)):
        turns += [(Rehearsed(source), pilots), turn]
    return turns
