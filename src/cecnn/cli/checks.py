"""Checks of the settings that no library object checks for itself."""

import difflib
from pathlib import Path
from typing import Any

import torch

from cecnn.cli.config import CONF, Job, Settings, defaults, plain
from cecnn.errors import InputError, one_of, real_number, whole_number
from cecnn.evaluation.device import check_device

GROUPS = ("channel", "model", "recipe", "mix")
FREE_FORM = ("trainer", "baselines")


def checked_settings(job: Job) -> Settings:
    """The job's settings, with the thread count applied."""
    settings = plain(job.config)
    _check_keys(settings, job.command)
    for snr in snr_list(settings) if job.command == "evaluate" else [settings["snr"]]:
        if isinstance(snr, list):
            raise InputError(f"snr is {snr}. Give one number, or sweep with: -m snr=0,5,10")
        real_number("snr", snr, -100, 100)
    whole_number("seed", settings["seed"], 0, 2**63 - 1)
    if settings["samples"] is not None:
        whole_number("samples", settings["samples"], 1, 10**9)
    if not isinstance(settings["progress"], bool):
        raise InputError(f"progress is {settings['progress']!r}. Set it to true or false.")
    apply_threads(settings)
    check_device("device", settings.get("device", "cpu"))
    return settings


def apply_threads(settings: Settings) -> None:
    if settings["threads"] is not None:
        torch.set_num_threads(whole_number("threads", settings["threads"], 1, 1024))


def snr_list(settings: Settings) -> list[float]:
    snr = settings["snr"]
    if snr == []:
        raise InputError("snr is empty. Give a number, or a list such as [0,5,10].")
    return list(snr) if isinstance(snr, list) else [snr]


def path_setting(name: str, value: Any) -> Path:
    if value is None or isinstance(value, (dict, list, bool)):
        raise InputError(f"{name} is {value!r}. Give a path: {name}=FILE")
    return Path(str(value)).expanduser().absolute()


def _check_keys(settings: Settings, command: str) -> None:
    """Hydra lets +key=value and experiment files add any key, so a typo would pass unseen."""
    known = defaults("common") | defaults(command)
    groups = GROUPS if command == "train" else ("channel",)
    _only(settings, [*known, *groups, *FREE_FORM], "")
    for key in (*known, *groups):
        if key not in (*settings, "hydra", "defaults", "mix"):
            raise InputError(f"{key} was removed, but cecnn {command} needs it. Leave it in.")
    for name in ("antennas", "pilots"):
        _only(settings[name], list(known[name]), f"{name}.")
    for name in FREE_FORM:
        if not isinstance(settings.get(name, {}), dict):
            raise InputError(f"{name} is {settings[name]!r}. Set its keys: {name}.KEY=VALUE")
    for group in groups:
        if group in settings:
            options = [defaults(f"{group}/{file.stem}") for file in (CONF / group).glob("*.yaml")]
            if group in ("channel", "model") and isinstance(settings[group], dict):
                kinds = tuple(sorted({option["kind"] for option in options}))
                kind = one_of(f"{group}.kind", settings[group].get("kind"), kinds)
                options = [option for option in options if option["kind"] == kind]
            _only(settings[group], [key for option in options for key in option], f"{group}.")


def _only(settings: Any, keys: list[str], prefix: str) -> None:
    if not isinstance(settings, dict):
        raise InputError(f"{prefix[:-1]} is {settings!r}. Set its keys, such as {prefix}{keys[0]}.")
    for key in settings:
        if key not in keys:
            close = difflib.get_close_matches(key, keys, 1)
            remedy = f"Did you mean {prefix}{close[0]}?" if close else "Remove it."
            raise InputError(f"{prefix}{key} is not a setting. {remedy}")
