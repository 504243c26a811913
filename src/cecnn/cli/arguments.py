"""Rewrites a command line as people type it into one that Hydra's parser takes."""

# ruff: noqa: PTH110, PTH111 (pathlib would tidy the text, and raises on odd names)
import re
from collections.abc import Sequence
from os.path import exists, expanduser

from hydra._internal.utils import get_args_parser
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException

from cecnn.core.errors import InputError
from cecnn.settings.values import options

HYDRA_FOLDER = re.compile(r"hydra\.(run\.dir|sweep\.dir|sweep\.subdir|launcher\.submitit_folder)")
PATH = re.compile(
    r"output|checkpoint|resume|init_from|.+\.(path|file|model)|channel\.pilots|.+_dir"
)
# cecnn's own numbers. A variable's name, or an argument of a user's class, may be the text 007.
NUMBER = re.compile(
    r"(?!channel\.key)(snr(_range)?|seed|samples|(antennas|pilots|grid|channel|recipe)\.\w+)"
)
OPTIONAL_GROUPS = ("mix", "experiment", "launcher")


def for_hydra(arguments: Sequence[str]) -> list[str]:
    """Overrides come first, in one piece: DDP appends its own to the command, after any flags."""
    overrides = get_args_parser().parse_intermixed_args(arguments).overrides
    flags = [part for word in arguments if word not in overrides for part in word.split("=", 1)]
    return [*map(_override, overrides), *map(expanduser, flags)]


def _override(word: str) -> str:
    # trainer.* takes any argument of Lightning's Trainer, whether conf/ lists it or not. So do
    # the user's own classes.
    word = re.sub(r"^\+?trainer\.", "++trainer.", word)
    word = re.sub(r"^\+?(?=(model\.network|channel\.source)\.(?!_target_))", "++", word)
    word = re.sub(r"^\+(?=(experiment|launcher)=)", "", word)  # as most Hydra projects write it
    key, _, value = word.partition("=")
    if choices := options(group := key.lstrip("+")):
        return _choice(word, group, value, choices)
    if value and HYDRA_FOLDER.fullmatch(key.lstrip("+")):
        home = re.sub(r"^(['\"]?)(~[^/'\"]*)", lambda m: m[1] + expanduser(m[2]), value)
        return f"{key}={_path(home, sweeps=False)}"
    if value and PATH.fullmatch(key.lstrip("+")):
        return f"{key}={_path(value, sweeps=not exists(expanduser(value)))}"
    if NUMBER.fullmatch(key.lstrip("+")):  # Hydra takes 05, as `seq -w` writes it, for text
        return re.sub(r"([=,\[(]\s*[-+]?)0+(?=\d)", r"\1", word)
    return word


def _choice(word: str, group: str, value: str, choices: list[str]) -> str:
    """Hydra takes only names for a group, and fails with a traceback on null or a number."""
    if value.lower() == "null" and group in OPTIONAL_GROUPS:
        return f"{group}=[]"  # its way to say none
    parsed = OverridesParser.create().parse_override(word)
    picks = parsed.sweep_iterator() if parsed.is_choice_sweep() else [parsed.value()]
    for pick in picks:
        if pick is None or isinstance(pick, int | float):
            raise InputError(f"{group} is {value}. Choose from: {', '.join(choices)}.")
    return word


def _path(text: str, sweeps: bool) -> str:
    """Quotes `text` unless Hydra reads it as it is meant. With `sweeps`, commas separate paths."""
    if sweeps and not re.search(r"^['\"]|^\w+\(.*\)$", text):
        parts = re.split(r"(?<!\\),(?![^{(\[]*[})\]])", text)  # commas outside brackets
        return ",".join(_path(part.strip(), sweeps=False) for part in parts)
    try:
        parsed = OverridesParser.create().parse_override(f"path={text}")
        if sweeps if parsed.is_sweep_override() else _is_text(parsed.value(), text):
            return text
    except HydraException:
        pass
    return QuotedString(text, Quote.single).with_quotes()


def _is_text(value: object, text: str) -> bool:
    """False for a list, and for names such as 007 and 1e3 that would become other numbers."""
    return isinstance(value, str | bool | None) or (type(value) is int and str(value) == text)
