"""The `cecnn` command: parses flags, and turns bad input into one line. Imports no torch."""

import argparse
import importlib
import io
import sys
from collections.abc import Callable, Sequence
from pathlib import Path

from cecnn import InputError, __version__
from cecnn.cli.warn import one_line_warnings
from cecnn.core.errors import enough_memory

HYDRA_COMMANDS = {
    "train": "train a model, then evaluate it beside the baselines",
    "evaluate": "evaluate a saved model and/or baselines",
    "generate": "write simulated channels and observations to a file",
}
MODEL_HELP = '"universal", a run folder or a checkpoint'


def _path(text: str) -> Path:
    return Path(text).expanduser()


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="cecnn",
        description="Low-complexity MIMO channel estimation.",
        epilog="`cecnn COMMAND --help` describes a command.",
    )
    parser.add_argument("--version", action="version", version=f"cecnn {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)

    def command(name: str, job: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=job, description=job, allow_abbrev=False)

    for name, job in HYDRA_COMMANDS.items():
        command(name, job)

    add = command("report", "make tables and figures from finished runs").add_argument
    add("folders", metavar="DIR", nargs="+", type=_path, help="searched for runs at any depth")
    add("-o", "--output", metavar="OUT", type=_path, help="a folder (default: DIR/report)")

    add = command("estimate", "estimate channels from a file of observations").add_argument
    add("source", metavar="IN", type=_path, help="observations Y: .npy, .npz, .mat or .h5")
    add("-o", "--output", metavar="OUT", type=_path, required=True, help="gets the estimates H")
    _add_file_flags(add)

    add = command("inspect", "judge a recorded grid that has no true channel").add_argument
    add("source", metavar="IN", type=_path, help="observations Y, as for estimate")
    add("-o", "--output", metavar="OUT", type=_path, help="gets a picture: .png, .pdf or .svg")
    _add_file_flags(add)
    add(
        "--sent",
        metavar="FILE",
        help="with --constellation: a file or variable of IN with the data symbols, U×T×K or that "
        "for each sample, and zero where unknown (default: the EVM is against hard decisions)",
    )
    add(
        "--spacing",
        metavar="HZ",
        help="the subcarrier spacing, for delays in seconds and offsets in Hz "
        '(default: the variable "spacing" beside Y)',
    )

    add = command("export", "export a model to C or ONNX").add_argument
    add("model", metavar="MODEL", help=f'"wideband-fast", "wideband", {MODEL_HELP}')
    add(
        "-o",
        "--output",
        metavar="OUT",
        type=_path,
        required=True,
        help="NAME.c, which gets NAME.h beside it, or NAME.onnx",
    )
    add("--array", metavar="G,R,C", help="for a grid: the antennas' [[groups,]rows,]columns")
    add("--bs", metavar="S", type=int, help="BS antennas (default: as trained)")
    add("--ms", metavar="U", type=int, help="MS antennas (default: as trained)")
    add(
        "--pilots",
        metavar="FILE",
        type=_path,
        help="holds the U×N pilot matrix (default: the model's own, else DFT pilots with N = U)",
    )
    return parser


def _add_file_flags(add: Callable[..., object]) -> None:
    add(
        "--model",
        metavar="M",
        help=f'"wideband" (the default on a grid), {MODEL_HELP}; or a baseline: '
        "ls, ml (without a grid), wiener, wiener_irc",
    )
    add("--trust-code", action="store_true", help="import the user's network that M names")
    add(
        "--noise-var",
        metavar="V",
        help='noise power per entry, linear: a number, a file, a variable of IN, or "estimate" '
        '(default: the variable "noise_var" beside Y, else estimated)',
    )
    add(
        "--pilots",
        metavar="FILE",
        type=_path,
        help="a file, or a variable of IN, with the U×N pilot matrix, or U×T×K on a grid "
        '(default: the variable "pilots" beside Y, else the model\'s own, else DFT pilots with '
        "U = N; on a grid, else none)",
    )
    add("--key", metavar="K", help="the variable of IN that holds Y")
    add(
        "--axes",
        metavar="A,B,C",
        help="IN's axes in order, from: sample, bs, pilot, subcarrier, symbol, vec:S, complex; "
        "subcarrier:fft for subcarriers that start at DC, as an FFT's do",
    )
    add(
        "--array",
        metavar="G,R,C",
        help="on a grid: the antennas' [[groups,]rows,]columns. The last runs fastest along the "
        "bs axis; in Sionna's order the rows do, so give groups,columns,rows there",
    )
    add(
        "--bundle",
        metavar="N",
        help="on a grid: the subcarriers that share a precoder, or a list of where they start",
    )
    add(
        "--constellation",
        metavar="C",
        help="on a grid, lets the data help: qpsk, 16qam, 64qam, 256qam, or a file or variable of "
        "IN with the points; also a list with one for each stream",
    )
    add(
        "--data",
        metavar="FILE",
        help="a file or variable of IN that is not zero where data were sent: T×K, U×T×K, "
        "or that for each sample (default: the symbols without pilots, within each stream's band)",
    )
    add(
        "--measurements",
        action="store_true",
        help="on a grid: also write variance, noise_var, covariance, delay and frequency_offset",
    )
    add("--native", action="store_true", help="compile the model for this CPU; needs GCC or Clang")


@one_line_warnings()
def main(arguments: Sequence[str] | None = None) -> None:
    # A script with Windows line ends leaves a carriage return on the last word of each line.
    words = sys.argv[1:] if arguments is None else arguments
    arguments = [word.rstrip("\r") for word in words if word != "\r"]
    if isinstance(sys.stdout, io.TextIOWrapper):  # a log file's encoding may lack × or σ
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        if arguments and arguments[0] in HYDRA_COMMANDS:
            from cecnn.cli.hydra_app import launch

            launch(arguments[0], arguments[1:])
        else:
            flags = vars(build_parser().parse_args(arguments))
            with enough_memory():
                importlib.import_module(f"cecnn.cli.{flags.pop('command')}").run(**flags)
    except InputError as error:
        sys.exit(f"error: {error}")
    except OSError as error:
        if error.filename is None:
            raise
        sys.exit(f"error: {error.filename}: {error.strerror}. Check the path and its permissions.")
    except KeyboardInterrupt:
        sys.exit(130)
