"""Shows any analysis's results by their shape and the units in their keys, so that a new one needs no code here."""

from collections.abc import Mapping, Sequence
from typing import Any

from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from rtmon.cli.messages import printable

MOST_ROWS, MOST_COLUMNS, MOST_ITEMS = 8, 7, 12
_UNITS = {"ms": "ms", "s": "s", "mv": "mV", "uv": "µV", "hz": "Hz", "deg": "°", "bpm": "bpm", "percent": "%"}
_SPELT = {word.lower(): word for word in ("PQ", "QRS", "QT", "QTc", "RR", "ST", "TWA", "UHF", "RMS", "P", "T", "SD")}


def heading(key: str) -> str:
    name = _name(key)
    return name[:1].upper() + name[1:]


def described(value: Any) -> RenderableType | None:
    """None where there is nothing to say. Curves and what lies deeper than a table are left to the events."""
    if isinstance(value, Mapping):
        rows = [{"": key, **row} for key, row in value.items() if isinstance(row, Mapping)]
        return _table(rows) if len(rows) == len(value) > 1 and _are_alike(rows) else _fields(value)
    if isinstance(value, list | tuple) and value and all(isinstance(row, Mapping) for row in value):
        return _table(value)
    return Text(text) if (text := _short(value)) else None


def _fields(fields: Mapping[str, Any]) -> RenderableType | None:
    short = {key: text for key, value in fields.items() if (text := _short(value))}
    parts: list[RenderableType] = []
    if short:
        parts.append(Text(", ".join(f"{_name(key)} {text} {_unit(key)}".strip() for key, text in short.items())))
    for key, value in fields.items():
        if key not in short and (shown := described(value)) is not None:
            parts += [Text(f"{_title(key)}:", "dim"), shown]
    return Group(*parts) if parts else None


def _table(rows: Sequence[Mapping[str, Any]]) -> RenderableType | None:
    shown = rows[:MOST_ROWS]
    keys = list(dict.fromkeys(key for row in shown for key, value in row.items() if _short(value)))[:MOST_COLUMNS]
    if not keys:
        return None
    table = Table(box=None, padding=(0, 1), pad_edge=False, header_style="dim")
    for key in keys:
        numbers = all(isinstance(row.get(key), int | float | None) for row in shown)
        table.add_column(Text(_title(key)), justify="right" if numbers else "left", overflow="fold")
    for row in shown:
        table.add_row(*(Text(_short(row.get(key)) or "-") for key in keys))
    return Group(table, Text(f"and {len(rows) - MOST_ROWS} more", "dim")) if len(rows) > MOST_ROWS else table


def _short(value: Any) -> str | None:
    """A number, a word, or a few words."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int | float):
        return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
    if isinstance(value, str):
        return printable(value)
    if isinstance(value, list | tuple) and len(value) <= MOST_ITEMS and all(isinstance(each, str) for each in value):
        return printable("; ".join(value).replace("_", " "))
    return None


def _are_alike(rows: Sequence[Mapping[str, Any]]) -> bool:
    return all(row.keys() == rows[0].keys() for row in rows)


def _title(key: str) -> str:
    return f"{_name(key)} ({_unit(key)})" if _unit(key) else _name(key)


def _name(key: str) -> str:
    words = key.split("_")[: -1 if _unit(key) else None]
    return printable(" ".join(_SPELT.get(word, word) for word in words))


def _unit(key: str) -> str:
    return _UNITS.get(key.rpartition("_")[2], "") if "_" in key else ""
