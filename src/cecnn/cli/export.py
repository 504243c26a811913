"""cecnn export."""

from pathlib import Path

from cecnn import load
from cecnn.channels import Pilots
from cecnn.channels.source import MAX_MS
from cecnn.errors import InputError, whole_number
from cecnn.storage.onnx import export_onnx

MAX_BS = 2048  # the graph holds its DFTs as matrices


def run(model: str, output: Path, bs: int | None, ms: int | None) -> None:
    if output.suffix.lower() != ".onnx":
        raise InputError(f"-o is {output}. Give a name that ends in .onnx.")
    network = load(model)
    trained = network.scenario["antennas"] if network.scenario and network.pilots else {}
    bs, ms = trained.get("bs") if bs is None else bs, trained.get("ms") if ms is None else ms
    if bs is None or ms is None:
        raise InputError(f"{model} fits any array, and an ONNX graph fits one. Add --bs S --ms U.")
    bs, ms = whole_number("--bs", bs, 1, MAX_BS), whole_number("--ms", ms, 1, MAX_MS)
    pilots = network.pilots if network.pilots and network.pilots.ms == ms else Pilots.dft(ms)
    export_onnx(network, bs, pilots, output)
    print(
        f"Wrote {output}: Y (batch, {bs}, {pilots.count}, 2) and noise_var (batch) -> "
        f"H (batch, {bs}, {ms}, 2), all float32"
    )
