"""cecnn export."""

from pathlib import Path

from cecnn import load
from cecnn.core.errors import InputError, whole_number
from cecnn.core.learned import export_of
from cecnn.narrowband.export.c_file import export_c
from cecnn.narrowband.export.target import target
from cecnn.native.c_files import prefix_of, write_source
from cecnn.networks import Wideband
from cecnn.ofdm.wideband.export.c_file import generate, target_array
from cecnn.recording.observations import array_sizes
from cecnn.storage.checkpoint import read_model
from cecnn.storage.onnx import export_onnx
from cecnn.storage.pilot_file import read_pilots
from cecnn.storage.runs import model_path
from cecnn.storage.writing import spare_inputs

MAX_BS = 2048  # for ONNX, whose graph holds its DFTs as matrices


def run(
    model: str,
    output: Path,
    bs: int | None,
    ms: int | None,
    pilots: Path | None = None,
    array: str | None = None,
) -> None:
    to_c = output.suffix == ".c"
    if not to_c and output.suffix.lower() != ".onnx":
        raise InputError(f"-o is {output}. Give a name that ends in .c or .onnx.")
    if read_model(model).get("architecture") == "custom":  # load would ask for trust, in vain
        raise InputError(
            f"{model} is a custom network, which cannot be exported. Run it with cecnn estimate, "
            "or export relu, softmax, a cascade or wideband."
        )
    for written in (output, output.with_suffix(".h")) if to_c else (output,):
        spare_inputs(written, [model_path(model), pilots])
    network = load(model)
    if isinstance(network, Wideband):
        if not to_c:
            raise InputError(f"{model} cannot be exported to ONNX. Give -o a name that ends in .c.")
        if (bs, ms, pilots) != (None, None, None):
            raise InputError(
                f"{model} takes its layers and pilots with each call. Leave out --bs, --ms and "
                "--pilots, and give --array."
            )
        _export_slot(network, array, output)
        return
    if array is not None:
        raise InputError(f"--array serves models for grids, and {model} is none. Give --bs.")
    if to_c:
        export_of(network)  # having no C at all is the first thing to say
    bs, matrix = target(network, bs, ms, read_pilots(pilots) if pilots else None, flags=True)
    y, h = f"{bs}, {matrix.count}, 2", f"{bs}, {matrix.ms}, 2"
    if to_c:
        export_c(network, bs, matrix, output)
        print(
            f"Wrote {output} and {output.with_suffix('.h')}: {prefix_of(output)}_estimate takes "
            f"y ({y}) and noise_var -> h ({h}), all float"
        )
    else:
        export_onnx(network, whole_number("--bs", bs, 1, MAX_BS), matrix, output)
        print(
            f"Wrote {output}: Y (batch, {y}) and noise_var (batch) -> H (batch, {h}), all float32"
        )


def _export_slot(network: Wideband, array: str | None, output: Path) -> None:
    panel = target_array(None if array is None else array_sizes(array), "--array")
    prefix = prefix_of(output)
    write_source(generate(network, panel, prefix), output)
    print(
        f"Wrote {output} and {output.with_suffix('.h')}: {prefix}_estimate takes a slot's "
        f"y ({panel.antennas}, 14, K, 2) -> h ({panel.antennas}, U, 14, K, 2), in float or bf16"
    )
