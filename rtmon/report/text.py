"""Keeps a user's text as text in the files of results."""

CSV_ENCODING = "utf-8-sig"  # without the mark, a spreadsheet takes a local code page
_FORMULA_SIGNS = tuple("=+-@＝＋－＠'")


def plain(text: str) -> str:
    """With each control character, and all else that XML or UTF-8 cannot hold, written out as an escape."""
    return text if text.isprintable() else "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def cell(value: object) -> str:
    """For a CSV file. Text that a spreadsheet would run as a formula gets an apostrophe in front."""
    if isinstance(value, list | tuple):
        value = " ".join(value)
    if isinstance(value, str):
        text = plain(value)
        return f"'{text}" if text.lstrip().startswith(_FORMULA_SIGNS) else text
    return "" if value is None else str(value).lower()
