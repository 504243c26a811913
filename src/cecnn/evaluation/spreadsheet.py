"""Delimited text that is safe to open in a spreadsheet, and readable after one has saved it."""

import codecs
import csv
import io
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from cecnn.core.errors import InputError

DELIMITERS = ",;\t|"
# A spreadsheet runs a cell that starts with =, +, - or @ as a formula, unless a ' precedes it.
# One that splits at semicolons or tabs ignores our quotes, so a cell may start after those too.
CELL_START = r"(?:^|(?<=[;\t\r\n]))"
FORMULA = r"""(?=[\s"]*[=+\-@']|[\t\r])"""


def as_line(cells: Iterable[object]) -> str:
    return ",".join(map(_cell, cells)) + "\n"


def _cell(value: object) -> str:
    if not isinstance(value, str):
        return f"{value:.7g}" if isinstance(value, float) else "" if value is None else str(value)
    text = re.sub(CELL_START + FORMULA, "'", value)
    return '"{}"'.format(text.replace('"', '""')) if re.search(r'[,;"\t\r\n]', text) else text


def unguarded(cell: str) -> str:
    return re.sub(f"^'|{CELL_START}'{FORMULA}", "", cell)


def read_rows(path: Path, column: str) -> list[tuple[int, dict[str, str]]]:
    """The rows below the header, which is the first line that names `column`, by line number."""
    text = _decoded(path)
    for delimiter in DELIMITERS:
        lines = _lines(path, text, delimiter)
        for _, cells in lines:
            names = _names(cells)
            if column in names and len(names) > 1:
                return list(_rows(path, names, lines))
    raise InputError(
        f"{path} has no line with the column names, such as {column}. Restore that line."
    )


def _decoded(path: Path) -> str:
    data, encoding = path.read_bytes(), "utf-8"
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif 0 in data[:2]:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    try:
        return data.decode(encoding).lstrip("\ufeff").rstrip("\x1a").replace("\xa0", " ")
    except UnicodeDecodeError as error:  # a code page does not say which one it is
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(
            f'{path}, line {line}: the text is not {encoding.upper()}. Save it as "CSV UTF-8".'
        ) from None


def _lines(path: Path, text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            yield reader.line_num, [cell.strip().strip("\ufeff\u200b") for cell in cells]
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}. Check its quotes.") from None


def _names(cells: list[str]) -> list[str]:
    return [re.sub(r"[\s-]+", "_", cell.lower()) for cell in cells]


def _rows(
    path: Path, names: list[str], lines: Iterator[tuple[int, list[str]]]
) -> Iterator[tuple[int, dict[str, str]]]:
    for name in filter(None, names):
        if names.count(name) > 1:
            raise InputError(f"{path} has two columns named {name}. Remove or rename one.")
    for line, cells in lines:
        if any(cells[len(names) :]):
            raise InputError(
                f"{path}, line {line}: more cells than columns. Remove the extra ones, or put "
                "quotes around a cell that holds the delimiter."
            )
        if any(cells) and _names(cells) != names:  # joined files repeat the header
            yield line, dict(zip(names, cells, strict=False))


def decimal_mark(cells: Iterable[str]) -> str:
    """A comma only if no point contradicts it. The cells must be too small to have thousands."""
    text = "".join(cells)
    return "," if "," in text and "." not in text else "."


def number(cell: str, mark: str, may_be_large: bool) -> float:
    """Raises ValueError. Only where `may_be_large` can the other mark separate thousands."""
    other = "." if mark == "," else ","
    text = cell.replace("−", "-").removeprefix("'")
    thousands = rf"[{other}'’\s]"
    if may_be_large and re.fullmatch(rf"[1-9]\d{{0,2}}({thousands}\d{{3}})+([{mark}]\d*)?", text):
        text = re.sub(thousands, "", text)
    if other in text:
        raise ValueError
    return float(text.replace(mark, "."))
