"""Keeps a user's text as text in a CSV file."""

from rtmon.words import printable

CSV_ENCODING = "utf-8-sig"  # without the mark, a spreadsheet takes a local code page
_FORMULA_SIGNS = tuple("=+-@＝＋－＠'")


def cell(value: object) -> str:
    """For a CSV file. Text that a spreadsheet would run as a formula gets an apostrophe in front."""
    if isinstance(value, list | tuple):
        value = " ".join(value)
    if isinstance(value, str):
        text = printable(value)
        return f"'{text}" if text.lstrip().startswith(_FORMULA_SIGNS) else text
    return "" if value is None else str(value).lower()
