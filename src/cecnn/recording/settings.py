"""channel=recording."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import torch

from cecnn.channels import ChannelSource, Pilots
from cecnn.core.errors import InputError, path_setting, whole_number
from cecnn.core.source_settings import Built, ChannelSettings, Link
from cecnn.recording.calibration import calibrated
from cecnn.recording.observations import Hints, Observations, open_observations
from cecnn.recording.patterns import read_patterns
from cecnn.storage.selection import OBSERVATIONS

WANTED = replace(OBSERVATIONS, by_flags=False)


@dataclass(frozen=True, kw_only=True)
class RecordingSettings(ChannelSettings):
    kind: str = "recording"
    path: str | int | None
    key: str | int | None
    axes: list[str] | str | None
    pilots: str | int | None
    noise_var: float | str | None
    bundle: int | list[int] | None
    split_seed: int

    def idle(self, source: ChannelSource) -> dict[str, str]:
        return {"grid.spacing": "estimators need no spacing, and a recording is fixed"}

    def build(self, link: Link) -> Built:
        path = path_setting("channel.path", self.path)
        whole_number("channel.split_seed", self.split_seed, 0, 2**63 - 1)
        hints = Hints(
            key=_text(self.key),
            axes=",".join(self.axes) if isinstance(self.axes, list) else self.axes,
            array=_text(link.array),
            pilots=None if self.pilots is None else Path(str(self.pilots)),
            noise_var=_text(self.noise_var),
            bundle=_text(self.bundle),
        )
        with open_observations(path, hints, None, WANTED, (link.chosen[0], link.pilots)) as seen:
            _check(seen, link)
            patterns, digest = read_patterns(seen)
        array = seen.panel if seen.panel and seen.panel.groups < seen.layout.bs else None
        source = calibrated(patterns, array, self.split_seed)
        print(f"A recording at an SNR of {source.snr_db:g} dB, with no true channel")
        label = f"{path.name} #{digest} (recording)"
        label += f", split {self.split_seed}" * bool(self.split_seed)
        # Other files are named so that a resumed run finds them from any folder.
        files: dict[str, Any] = {
            name: str(file.absolute())
            for name in ("pilots", "noise_var")
            if (file := Path(str(getattr(self, name))).expanduser()) in seen.paths
        }
        axes = self.axes or seen.layout.names("ms" if seen.panel else "pilot").split(",")
        return Built(source, label, replace(self, path=str(path), axes=axes, **files))


def _text(value: object) -> str | None:
    return None if value is None else str(value)


def _check(seen: Observations, link: Link) -> None:
    streams = seen.streams if seen.pilots else 1  # LS estimates come one stream at a time
    for side, chosen, found in zip(
        ("bs", "ms"), link.chosen, (seen.layout.bs, streams), strict=True
    ):
        if chosen not in (None, found):
            raise InputError(
                f"antennas.{side} is {chosen}, but {seen.variable} in {seen.variable.path} has "
                f"{found}. Leave antennas.{side} out, or correct channel.axes or channel.pilots."
            )
    if isinstance(pilots := seen.pilots, Pilots):
        if pilots.count != seen.layout.columns:
            raise InputError(
                f"{seen.variable} has {seen.layout.columns} pilots, but the pilot matrix is "
                f"{pilots.ms}×{pilots.count} (U×N). Correct channel.axes or channel.pilots."
            )
        if torch.linalg.matrix_rank(pilots.matrix, rtol=1e-6) < pilots.ms:
            raise InputError(
                f"{pilots.count} such pilots do not show all of a channel with {pilots.ms} MS "
                "antennas, and nothing else tells the rest. Record with independent pilots, N ≥ U."
            )
