"""cecnn generate."""

from pathlib import Path

import numpy as np
from tqdm.auto import tqdm

from cecnn.errors import InputError, path_setting
from cecnn.jobs.folder import RunFolder
from cecnn.jobs.scenario import build_scenario, sample_count
from cecnn.settings.schema import Generate
from cecnn.storage.channel_file import FileSettings
from cecnn.storage.selection import DATA_FORMAT, MARKER
from cecnn.storage.writing import Specs, create_variables

_written_by_sweep: set[Path] = set()


def run(settings: Generate, folder: RunFolder) -> None:
    output = path_setting("output", settings.output)
    if isinstance(settings.channel, FileSettings):
        raise InputError("generate draws from the simulator. Leave channel=file out.")
    if folder.in_sweep and output in _written_by_sweep:
        raise InputError(
            f"An earlier point wrote {output}. Put every swept setting in the name, as in "
            "'output=data_${snr}_${seed}.npz'"
        )
    settings, scenario = build_scenario(settings)
    if (source := settings.pilots.path) and output.exists() and output.samefile(str(source)):
        raise InputError("output would overwrite pilots.path. Choose another name.")
    if folder.in_sweep:
        _written_by_sweep.add(output)
    count, bs, pilots = sample_count(settings, scenario), scenario.source.bs, scenario.pilots
    specs: Specs = {
        "H": ((count, bs, pilots.ms), np.dtype(np.complex64)),
        "Y": ((count, bs, pilots.count), np.dtype(np.complex64)),
        "pilots": ((pilots.ms, pilots.count), np.dtype(np.complex128)),
        "noise_var": ((count,), np.dtype(np.float64)),
        MARKER: ((1,), np.dtype(np.int32)),
    }
    bar = tqdm(desc="Generating", total=count, leave=False, disable=not settings.progress)
    with bar, create_variables(output, specs) as write:
        write("pilots", (slice(None),), pilots.matrix.numpy())
        write(MARKER, (slice(None),), np.array([DATA_FORMAT]))
        start = 0
        # A stream of its own, so that a model trained on the file has not seen the test samples.
        for channels, y, noise_var in scenario.samples(
            "generate", count, settings.snr, settings.seed
        ):
            for name, values in (("H", channels.h), ("Y", y), ("noise_var", noise_var)):
                write(name, (slice(start, start + len(y)),), values.numpy())
            start += len(y)
            bar.update(len(y))
    print(
        f"Wrote {count:,} samples to {output}: "
        "H (sample,bs,ms), Y (sample,bs,pilot), pilots, noise_var"
    )
