"""Runs a command under Hydra, and words Hydra's errors for the user."""

import contextlib
import os
import re
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from cecnn.cli.arguments import for_hydra
from cecnn.cli.config import FileConfigSource, missing_header
from cecnn.cli.imports import import_for_good
from cecnn.core.errors import InputError, enough_memory
from cecnn.settings.values import CONF, defaults, flatten, identity, options, plain, suggestion
from cecnn.storage.runs import FAILURE, digest, folder_of


def launch(command: str, arguments: Sequence[str]) -> None:
    OmegaConf.register_new_resolver("point_name", _point_name, replace=True)
    OmegaConf.register_new_resolver("resumed_or", _resumed_or, replace=True)
    FileConfigSource.install()
    original = sys.argv
    verbose = os.environ.get("HYDRA_FULL_ERROR") == "1"
    os.environ["HYDRA_FULL_ERROR"] = "1"  # makes Hydra raise, where it would print and exit

    def task(config: DictConfig) -> None:
        _run(command, original, config)

    try:
        sys.argv = [sys.argv[0], *for_hydra(arguments)]
        hydra.main(str(CONF), command, version_base="1.3")(task)()
    except (HydraException, OmegaConfBaseException) as error:
        if verbose:
            raise
        raise InputError(_explain(error, command)) from None
    finally:
        sys.argv = original
        if not verbose:
            del os.environ["HYDRA_FULL_ERROR"]


def _run(command: str, command_line: list[str], config: DictConfig) -> None:
    torch = import_for_good("torch")  # not at the top, where --help would wait for it
    from cecnn.jobs.folder import RunFolder
    from cecnn.settings.parse import parse

    sys.argv = command_line  # DDP starts its other ranks from this
    context = HydraConfig.get()
    if context.job.chdir:  # the user's paths and modules are relative to where the command began
        os.chdir(context.runtime.cwd)
    given = {re.split("[=@]", item.lstrip("+~"))[0] for item in context.overrides.task}
    folder = Path(context.runtime.output_dir)
    in_sweep = context.mode == RunMode.MULTIRUN
    try:
        (folder / FAILURE).unlink(missing_ok=True)
        for group in ("experiment", "launcher"):
            if group in config:
                raise InputError(missing_header(group))
        settings = parse(command, plain(config), given)
        if settings.threads is not None:
            torch.set_num_threads(settings.threads)
        with enough_memory():
            import_for_good(f"cecnn.cli.{command}").run(settings, RunFolder(folder, in_sweep))
    except Exception as error:
        if in_sweep:  # Hydra goes on with the other points, then reports the first failure only
            print(f"Point {' '.join(context.overrides.task)} failed: {error}", file=sys.stderr)
            (folder / FAILURE).write_text(str(error), "utf-8")
        elif isinstance(error, InputError):
            sys.exit(f"error: {error}")  # raising would make Hydra add a line of its own
        raise
    finally:
        if folder != Path.cwd():
            with contextlib.suppress(OSError):
                folder.rmdir()  # Hydra made it; it is still empty if nothing was done


def _resumed_or(fresh: str, *, _root_: Any) -> str:
    """A resumed run goes on in its own folder."""
    resumes = _root_.resume is not None and folder_of(_root_.resume).exists()
    return str(folder_of(_root_.resume)) if resumes else fresh


def _point_name(*, _root_: Any) -> str:
    """A folder name that follows from a point's settings, so that a repeated sweep finds it."""
    settings = plain(OmegaConf.masked_copy(_root_, [key for key in _root_ if key != "hydra"]))
    kind = _root_.hydra.runtime.choices.get("model", _root_.hydra.job.name)
    snr = "" if isinstance(settings["snr"], list) else f"_{settings['snr']}dB"
    name = f"{kind}{snr}_{digest(identity(settings))}"
    return re.sub(r"[^\w.-]", "", name)


def _unknown_key(key: str, command: str) -> str:
    group, name, *_ = *key.split("."), ""
    if command == "train" or group == "channel":
        having = (option for option in options(group) if name in defaults(f"{group}/{option}"))
        if fitting := [f"{group}={option}" for option in having]:
            return f"{key} needs {' or '.join(fitting)}. Add that."
    with hydra.initialize_config_dir(str(CONF), version_base="1.3"):
        keys = [*flatten(plain(hydra.compose(command))), "model", "recipe", "channel"]
    remedy = suggestion(key, keys) or f"See cecnn {command} --help."
    return f"{key} is not a setting of cecnn {command}. {remedy}"


def _explain(error: Exception, command: str) -> str:
    text = " ".join(str(error).split("Config search path")[0].split("See https")[0].split())
    if match := re.search(r"Could not override '[\w/]+@(experiment|launcher)\b", text):
        return missing_header(match[1])
    if match := re.match(r"Could not override '(.+?)'", text):
        return _unknown_key(match[1], command)
    if match := re.search(r"Could not find 'hydra/launcher/(joblib|submitit)", text):
        return f'This launcher is an extra. In a clone of cecnn, run: pip install ".[{match[1]}]"'
    if match := re.search(r"Could not find '(\w+)/(.+?)' Available options in '\w+': (.+)", text):
        choices = sorted(match[3].split(), key=lambda option: option == "custom")
        return f"{match[1]} is {match[2]!r}. Choose from: {', '.join(choices)}."
    if re.search(r"Interpolation key 'antennas\.|node `antennas` is not a container", text):
        return "antennas is a group of keys. Leave it out, or set its keys: antennas.KEY=VALUE"
    return f"{text.rstrip('.')}. Settings are written key=value; see cecnn {command} --help."
