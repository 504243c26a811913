"""Reads a config file as editors save it: in any encoding, with any line ends, with tabs."""

import io
import json
import re
from pathlib import Path

import yaml
from omegaconf import DictConfig, OmegaConf

from cecnn.core.errors import InputError

UNDECODED = "\ufffd"


def read_text(path: Path) -> str:
    data = path.read_bytes()
    # JSON's rule tells UTF-8, 16 and 32 apart, with a byte-order mark or without.
    text = data.decode(json.detect_encoding(data), errors="replace")
    text = re.sub(r"\r\n?", "\n", text).rstrip("\x1a")
    # Text that is copied from a web page has no-break spaces.
    return re.sub(r"(?m)(^|(?<=[:#,-]))[ \xa0]+|[ \xa0]+$", lambda m: " " * len(m[0]), text)


def _with_decimal_numbers(text: str) -> str:
    """YAML 1.1 takes 010 for 8 and 1:30 for 90, but 08 and -.5 for text. People mean neither."""
    for token in reversed(list(yaml.scan(text))):
        if isinstance(token, yaml.ScalarToken) and token.plain:
            word = token.value
            if re.fullmatch(r"[-+]?\d[\d_]*(:\d+)+(\.\d*)?", word):
                word = f"'{word}'"
            elif re.fullmatch(r"[-+]?0\d+(_\d+)*", word):
                word = str(int(word))
            elif re.fullmatch(r"[-+]?\.\d+([eE][-+]?\d+)?", word):
                word = word.replace(".", "0.")
            if word != token.value:
                text = text[: token.start_mark.index] + word + text[token.end_mark.index :]
    return text


def read_yaml(path: Path) -> DictConfig:
    text = read_text(path)
    indents = set("".join(re.findall(r"(?m)^[ \t]+(?=[^\s#])", text)))
    try:
        # Beside spaces a tab could stand for any depth, so YAML's own refusal holds then.
        spaced = text if len(indents) > 1 else text.expandtabs(2)
        config = OmegaConf.load(io.StringIO(_with_decimal_numbers(spaced)))
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        place = f"{path}, line {mark.line + 1}" if mark else path
        if mark and "\t" in text.split("\n")[mark.line]:
            raise InputError(f"{place}: tabs and spaces are mixed. Use spaces only.") from None
        problem = " ".join(str(getattr(error, "problem", error)).split())
        raise InputError(f"{place}: {problem}. Correct the YAML there.") from None
    except OSError:  # OmegaConf's answer to a lone number
        config = None
    if not isinstance(config, DictConfig):
        raise InputError(f"{path} holds no settings. Write them as lines of `key: value`.")
    if UNDECODED in str(config):  # in a comment it does no harm
        line = re.sub(r"(?m)(^|[ \t])#.*", "", text).partition(UNDECODED)[0].count("\n") + 1
        raise InputError(f"{path}, line {line}: the text is not UTF-8. Save the file as UTF-8.")
    return config
