"""The one place where plain values become settings, or a line that says what is wrong."""

from collections.abc import Collection
from dataclasses import MISSING, fields, is_dataclass, replace
from typing import Any, TypeVar, get_args

from pydantic import TypeAdapter, ValidationError

import cecnn.networks  # registers the kinds of model
import cecnn.recording.settings  # and the two kinds of channel that need the file readers
import cecnn.storage.channel_file  # noqa: F401
from cecnn.core.errors import InputError, one_of
from cecnn.core.source_settings import kinds
from cecnn.settings.resume import resumed
from cecnn.settings.schema import Evaluate, Generate, Settings, Train
from cecnn.settings.values import Values, defaults, flatten, is_packaged, options, suggestion

Section = TypeVar("Section")
SCHEMAS: dict[str, type[Settings]] = {"train": Train, "evaluate": Evaluate, "generate": Generate}
TYPES = {
    "int_type": "a whole number",
    "float_type": "a number",
    "bool_type": "true or false",
    "string_type": "text",
    "list_type": "a list in brackets",
    "is_instance_of": "a list in brackets",
    "dict_type": "a group of keys",
}


def parse(command: str, values: Values, given: Collection[str]) -> Settings:
    """`given` holds the keys and groups that the command line names."""
    settings = validate(SCHEMAS[command], values)
    if isinstance(settings, Train) and settings.resume is not None:
        values = resumed(settings.resume, values, given)
        settings = replace(validate(Train, values), resume=settings.resume)
    usual = flatten(defaults("common") | {"channel": defaults(f"channel/{settings.channel.kind}")})
    usual["pilots.count"] = settings.antennas.ms
    changed = (key for key, value in flatten(values).items() if value != usual.get(key))
    own = (k for k, value in flatten(values).items() if k in given or not is_packaged(k, value))
    chosen = frozenset([*given, *changed])
    return replace(settings, chosen=chosen, given=frozenset(own), written=values)


def validate(schema: type[Section], values: Any, prefix: str = "") -> Section:
    if not isinstance(values, dict):
        raise _no_group(prefix[:-1], values)
    if choices := kinds(schema):
        kind = values.get("kind", getattr(schema, "kind", None))
        schema = choices[one_of(f"{prefix}kind", kind, tuple(sorted(choices)))]
    known = {key.name: key for key in fields(schema) if key.compare}  # type: ignore[arg-type]
    # Hydra lets +key=value and experiment files add any key, so a typo would pass unseen.
    for name in (str(name) for name in values if name not in known):
        remedy = suggestion(name, known, prefix) or "Remove it."
        if "." in name:
            nested = name.replace(".", ": {") + ": VALUE" + "}" * name.count(".")
            raise InputError(f"{prefix}{name}: a file takes no dots in a key. Write `{nested}`.")
        raise InputError(f"{prefix}{name} is not a setting. {remedy}")
    for name, key in known.items():
        if name not in values and key.default is key.default_factory is MISSING:
            raise InputError(f"{prefix}{name} was removed or never set, but is needed. Set it.")
    return schema(**{k: _typed(prefix + k, v, known[k].type) for k, v in values.items()})


def _no_group(key: str, value: object) -> InputError:
    found = f"{key} is {'empty' if value is None else repr(value)}, but is a group of keys."
    if choices := options(key):
        choice = value if value in choices else f"({'|'.join(choices)})"
        return InputError(
            f"{found} Leave it out, and choose with {key}={choice} on the command line, or with "
            f"`defaults: [override /{key}: {choice}]` in a file."
        )
    return InputError(f"{found} Leave it out, or set its keys: {key}.KEY=VALUE")


def _typed(key: str, value: Any, hint: Any) -> Any:
    if value is None and type(None) in get_args(hint):
        return None
    if value is None and hint == Values:
        raise _no_group(key, value)
    for section in (hint, *get_args(hint)):
        if isinstance(section, type) and is_dataclass(section):
            return validate(section, value, f"{key}.")
    try:
        return TypeAdapter(hint).validate_python(value, strict=True, context=key)
    except ValidationError as failure:
        errors = failure.errors()
    if errors[0]["type"] == "value_error":
        raise errors[0]["ctx"]["error"]
    wanted = " or ".join(dict.fromkeys(TYPES.get(e["type"], e["msg"]) for e in errors))
    raise InputError(f"{key} is {value!r}. Replace {errors[0]['input']!r} with {wanted}.")
