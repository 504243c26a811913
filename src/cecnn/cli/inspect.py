"""cecnn inspect."""

from pathlib import Path
from typing import Any

from cecnn.core.errors import InputError, warn
from cecnn.estimators import GridEstimator
from cecnn.inspection.inspect_file import inspect_file
from cecnn.jobs.named_model import Options, named_model
from cecnn.recording.observations import Hints


def run(
    source: Path, output: Path | None, sent: str | None, spacing: str | None, **flags: Any
) -> None:
    hints = Hints(*(flags.pop(name) for name in Hints._fields))
    options = Options(**flags)
    if options.measurements:
        warn("--measurements has no effect: inspect always prints them. Leave it out.")
    if options.native:
        warn("--native has no effect: C takes no pilots with gaps, so torch runs. Leave it out.")
    model = named_model(options._replace(native=False)).on_grid
    if model and not isinstance(model, GridEstimator):
        raise InputError(
            f"--model is a {model.label}, and inspect judges OFDM grids. Leave it out."
        )
    own = {options.model: model} if options.model else {}
    inspect_file(source, output, hints, own, sent, spacing)
