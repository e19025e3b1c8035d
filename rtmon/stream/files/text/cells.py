"""One line's cells and one cell's value, in every spelling. `scan` reads the plain ones faster."""

import csv
import math
import re
import unicodedata

COMMENT_MARKS = ("#", "%", "//", "```")
MAX_CELL = 64  # letters in a number or a time
_MISSING = re.compile(r"|[-+]?(nan|inf(inity)?)|n/?a|null|none|-+|[.?!]|#[a-z/0]+[!?]|#n/?[av]")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", re.ASCII)
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}([, ']\d{3})+(\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}([. ']\d{3})+(,\d*)?"),
}
_CLOCK = re.compile(r"[^:]*?(?<![\d.,])(\d+):(\d\d?)(?::(\d\d?))?(?:[.,:](\d+))?(?![\d,;])[^,;\t]*", re.ASCII)
_SPACED = re.compile(r""""[^"]*"|'[^']*'|\S+(?: [(\[][^)\]]*[)\]])?""")


def split(line: str, separator: str) -> list[str]:
    """The cells without their quotes and padding. A space as the separator stands for any run of spaces and tabs."""
    if separator == " ":
        cells = _SPACED.findall(line) if any(mark in line for mark in "\"'([") else line.split()
    elif '"' in line:
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            cells = line.split(separator)
    else:
        cells = line.split(separator)
    return [cell.strip().strip("\"'").strip() for cell in cells]


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(cell.lower()))


def is_comment(line: str, separator: str) -> bool:
    return line.lstrip().startswith(COMMENT_MARKS) and not is_missing(split(line, separator)[0])


def number(cell: str, decimal: str = ".") -> float | None:
    """NaN for a cell that is empty or says so, and None for one that is no number."""
    if len(cell) > MAX_CELL:
        return None
    text = (cell if cell.isascii() else unicodedata.normalize("NFKC", cell).replace("−", "-").replace("–", "-")).lower()
    if _MISSING.fullmatch(text):
        return math.nan
    if text[0] + text[-1] == "()" or text[-1] == "-":  # as accountants write a negative number
        text = "-" + text.strip("()").removesuffix("-")
    if _GROUPED[decimal].fullmatch(text):
        text = re.sub(rf"[^-+\d{decimal}]", "", text)
    text = text.replace(",", ".")
    return float(text) if _NUMBER.fullmatch(text) else None


def time_of_day(cell: str) -> float | None:
    """The seconds in `h:m:s.f` or `m:s.f`. A date or a zone beside it is passed over."""
    if len(cell) > MAX_CELL or not (match := _CLOCK.fullmatch(cell)):
        return math.nan if is_missing(cell) else None
    seconds = 0
    for part in filter(None, match.groups()[:3]):
        seconds = seconds * 60 + int(part)
    return seconds + float(f"0.{match[4] or 0}")


def is_value(cell: str) -> bool:
    """Whether a cell is a number with either decimal mark, a time of day, or the sign of a missing one."""
    return any(value is not None for value in (number(cell), number(cell, ","), time_of_day(cell)))
