"""channel=custom: the user's own ChannelSource."""

import sys
from dataclasses import dataclass
from typing import Any

import torch

from cecnn.core import plugins
from cecnn.core.errors import InputError
from cecnn.core.seeds import seeded
from cecnn.core.source import Channels, ChannelSource, block_size
from cecnn.core.source_settings import Built, ChannelSettings, Link


@dataclass(frozen=True, kw_only=True)
class CustomChannelSettings(ChannelSettings):
    kind: str = "custom"
    source: dict[str, Any]

    def build(self, link: Link) -> Built:
        sizes = {"bs": link.bs, "ms": link.ms}
        source = plugins.build("channel.source", self.source, ChannelSource, sizes)
        options = dict(self.source)
        name = options.pop("_target_")
        _try_out(name, source)
        for side, chosen in zip(sizes, link.chosen, strict=True):
            if chosen not in (None, found := getattr(source, side)):
                raise InputError(
                    f"antennas.{side} is {chosen}, but {name} has {found}. Match them."
                )
        words = [name, *(f"{key}={value}" for key, value in sorted(options.items()))]
        words += [f"#{digest}" for digest in plugins.code_of(self.source).values()]
        return Built(source, " ".join(words), self)


def _try_out(name: str, source: ChannelSource) -> None:
    """Finds, before any work, what would fail in the middle of a run or falsify its results."""
    with plugins.one_line(f"{name} fails to draw channels"):
        count = block_size(source.bs, source.ms)
        first, again = (source.draw(count, seeded("trial")) for _ in range(2))
    shapes = (count, source.bs, source.ms), (count, source.ms, source.ms)
    if not (
        isinstance(first, Channels)
        and (first.h.shape, first.ms_covariance.shape) == shapes
        and first.h.dtype == torch.complex64
        and first.h.isfinite().all()
    ):
        raise InputError(
            f"{name}.draw must return Channels(h, ms_covariance) with a finite complex64 h "
            "(count, bs, ms), and ms_covariance (count, ms, ms)."
        )
    if not torch.equal(first.h, again.h):
        raise InputError(
            f"{name}.draw gave other channels for the same generator, so runs could not be "
            "compared or resumed. Take all random numbers, or their seed, from that generator."
        )
    if not 0.7 < (power := float(first.h.abs().square().mean())) < 1.4:
        print(
            f"warning: {name} has a mean power of {power:.3g} per entry, but the SNR and the NMSE "
            "assume 1. Scale its channels.",
            file=sys.stderr,
        )
