"""cecnn generate."""

from pathlib import Path
from typing import cast

import numpy as np

from cecnn.channels import GridPilots, Pilots
from cecnn.core.errors import InputError, path_setting
from cecnn.jobs.folder import RunFolder
from cecnn.jobs.idle import warn_of_idle_settings
from cecnn.jobs.scenario import build_scenario, sample_count
from cecnn.progress import progress_bar
from cecnn.recording.settings import RecordingSettings
from cecnn.settings.schema import Generate
from cecnn.storage.channel_file import FileSettings
from cecnn.storage.selection import GRID_FORMAT, MARKER, NARROWBAND_FORMAT
from cecnn.storage.writing import Specs, create_variables

_written_by_sweep: set[Path] = set()


def run(settings: Generate, folder: RunFolder) -> None:
    output = path_setting("output", settings.output)
    if isinstance(settings.channel, FileSettings | RecordingSettings):
        kind = settings.channel.kind
        raise InputError(f"generate draws from the simulator. Leave channel={kind} out.")
    if folder.in_sweep and output in _written_by_sweep:
        raise InputError(
            f"An earlier point wrote {output}. Put every swept setting in the name, as in "
            "'output=data_${snr}_${seed}.npz'"
        )
    settings, scenario = build_scenario(settings)
    if (source := settings.pilots.path) and output.exists() and output.samefile(str(source)):
        raise InputError("output would overwrite pilots.path. Choose another name.")
    warn_of_idle_settings(settings, scenario)
    if folder.in_sweep:
        _written_by_sweep.add(output)
    count, bs, pilots = sample_count(settings, scenario), scenario.source.bs, scenario.pilots
    array, on_grid = scenario.source.array, isinstance(pilots, GridPilots)
    sent = pilots.values if isinstance(pilots, GridPilots) else cast(Pilots, pilots).matrix
    fixed = {"pilots": sent.numpy()} | ({"array": np.array(array, np.int32)} if array else {})
    fixed[MARKER] = np.array([GRID_FORMAT if on_grid else NARROWBAND_FORMAT], np.int32)
    specs: Specs = {
        "H": ((count, bs, pilots.ms, *scenario.source.grid_shape), np.dtype(np.complex64)),
        "Y": ((count, bs, *sent.shape[1:]), np.dtype(np.complex64)),
        "noise_var": ((count,), np.dtype(np.float64)),
        **{name: (values.shape, values.dtype) for name, values in fixed.items()},
    }
    bar = progress_bar(desc="Generating", total=count, leave=False, disable=not settings.progress)
    with bar, create_variables(output, specs) as write:
        for name, constant in fixed.items():
            write(name, (slice(None),), constant)
        start = 0
        # A stream of its own, so that a model trained on the file has not seen the test samples.
        for channels, y, noise_var, _ in scenario.samples(
            "generate", count, settings.snr, settings.seed
        ):
            for name, values in (("H", channels.h), ("Y", y), ("noise_var", noise_var)):
                write(name, (slice(start, start + len(y)),), values.numpy())
            start += len(y)
            bar.update(len(y))
    h, y_axes = ("ms,symbol,subcarrier", "symbol,subcarrier") if on_grid else ("ms", "pilot")
    print(
        f"Wrote {count:,} sample{'s' * (count != 1)} to {output}: "
        f"H (sample,bs,{h}), Y (sample,bs,{y_axes}), "
        f"pilots, noise_var{', array' * bool(array)}"
    )
