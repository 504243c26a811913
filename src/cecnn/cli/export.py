"""cecnn export."""

from pathlib import Path

from cecnn import load
from cecnn.core.errors import InputError, whole_number
from cecnn.narrowband.export.c_file import export_c
from cecnn.narrowband.export.program import check_exportable
from cecnn.narrowband.export.target import target
from cecnn.native.c_files import prefix_of
from cecnn.networks import Network
from cecnn.storage.checkpoint import read_model
from cecnn.storage.onnx import export_onnx
from cecnn.storage.pilot_file import read_pilots

MAX_BS = 2048  # for ONNX, whose graph holds its DFTs as matrices


def run(
    model: str, output: Path, bs: int | None, ms: int | None, pilots: Path | None = None
) -> None:
    to_c = output.suffix == ".c"
    if not to_c and output.suffix.lower() != ".onnx":
        raise InputError(f"-o is {output}. Give a name that ends in .c or .onnx.")
    if read_model(model).get("architecture") == "custom":  # load would ask for trust, in vain
        raise InputError(
            f"{model} is a custom network, which cannot be exported. Run it with cecnn estimate, "
            "or export relu, softmax or a cascade."
        )
    network = load(model)
    if to_c:
        check_exportable(network)
    elif not isinstance(network, Network):
        raise InputError(f"{model} cannot be exported. Run it in torch, or export universal.")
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
