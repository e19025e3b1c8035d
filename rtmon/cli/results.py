"""The analyses' results in words. One with no wording here is shown by its shape and the units in its keys."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from rtmon.cli.messages import printable
from rtmon.report.st_lines import st_rows
from rtmon.report.stretch_lines import stretch_rows

Rows = Iterator[tuple[str, list[str]]]  # a heading and its lines

MOST_ROWS, MOST_COLUMNS, MOST_ITEMS, MOST_LEADS = 12, 7, 12, 4
_UNITS = {"ms": "ms", "s": "s", "mv": "mV", "uv": "µV", "hz": "Hz", "deg": "°", "bpm": "bpm", "percent": "%"}
_WORDS = "P PQ QRS QT QTc RR T ST AV VV TWA UHF HF RMS HRV NN SDNN SDANN RMSSD pNN50 LBBB RBBB"
_SPELT = {word.lower(): word for word in _WORDS.split()}


def result_rows(results: Mapping[str, Any]) -> Rows:
    for key, value in results.items():
        name = _name(key)
        rows = _WORDINGS[key](value) if key in _WORDINGS else [(name[:1].upper() + name[1:], _lines(value))]
        yield from ((heading, lines) for heading, lines in rows if any(lines))


def _intervals(result: Mapping[str, Any]) -> Rows:
    yield "Intervals", [_figures(result, ("pq_ms", "qrs_ms", "qt_ms", "qtc_ms", "axis_deg"), "{:.0f}")]
    leads = result.get("finding_leads") or {}
    yield "Findings", [", ".join(_name(each) + _in(leads.get(each)) for each in result.get("findings") or ())]


def _in(leads: Sequence[str] | None) -> str:
    return "" if not leads else f" ({' '.join(leads) if len(leads) <= MOST_LEADS else f'{len(leads)} leads'})"


def _variability(result: Mapping[str, Any]) -> Rows:
    figures = _figures(result, ("sdnn_ms", "rmssd_ms", "pnn50_percent"), "{:.1f}")
    yield "Variability", [figures and f"{figures}, of {result['intervals']:,} normal intervals"]


def _st(result: Mapping[str, Any]) -> Rows:
    return ((heading, list(map(printable, lines))) for heading, lines in st_rows(result))


def _twa(result: Mapping[str, Any]) -> Rows:
    lines = [f"{result['verdict']}: {result['reason']}"]
    if largest := result["largest"]:
        lines.append(f"up to {largest['alternans_uv']:.1f} µV, in {printable(largest['lead'])} at {largest['t']:.0f} s")
    elif result["som"]["neurons_uv"]:
        lines.append("never significant")
    episodes = result["episodes"][-MOST_ROWS:]
    if earlier := result["sustained_episodes"] + result["transient_episodes"] - len(episodes):
        lines.append(f"{earlier} earlier episodes are in the events")
    yield "Alternans", [*lines, *map(_episode, episodes)]


def _episode(episode: Mapping[str, Any]) -> str:
    kind, when = "sustained" if episode["sustained"] else "transient", f"{episode['onset']:.0f} s"
    size = f"{episode['alternans_uv']:.1f} µV{printable(_in(episode['leads']))}"
    return f"{kind} from {when} for {episode['duration']:.0f} s, onset at {episode['onset_bpm']:.0f} bpm, {size}"


def _pacing(result: Mapping[str, Any]) -> Rows:
    if not result.get("watched"):
        yield "Pacing", [result.get("reason") or "not watched"]
        return
    counts = ", ".join(f"{count:,} {chamber}" for chamber, count in result["spikes"].items() if count)
    yield "Pacing", [f"pulses: {counts}", *filter(None, [result.get("mode")])] if counts else ["no pulses"]


def _ischemia(result: Mapping[str, Any]) -> Rows:
    lines = [f"no result: {result['reason']}"]
    if result["mean"]:
        chances = ", ".join(
            f"{name.replace('st_t_change', 'ST/T change')} {p:.0%}" for name, p in result["mean"].items()
        )
        lines = [f"{chances} (for research{', on average' * (result['results'] > 1)})"]
        lines += [f"less sure in {result['caveat']}"] * bool(result["caveat"])
    yield "Network", lines


def _uhf(result: Mapping[str, Any]) -> Rows:
    return ((heading, list(map(printable, lines))) for heading, lines in stretch_rows(result))


def _clustering(result: Mapping[str, Any]) -> Rows:
    if "reason" in result:
        yield "Clusters", [f"none: {result['reason']}"]
        return
    fit = result["cophenetic"]
    notes = [
        f"{len(result['clusters'])} by {result['distance']} distance and {result['linkage']} linkage",
        fit and f"cophenetic correlation {fit:.2f}{'' if result['trusted'] else ' (too low to trust)'}",
        result["left_out"] and f"{result['left_out']:,} left out",
    ]
    rows = [
        {"cluster": number, "beats": each["beats"], "first_s": each["first_t"], "rr_ms": each["rr_ms"]}
        | {"labels": ", ".join(f"{count:,} {label}" for label, count in each["labels"].items())}
        for number, each in enumerate(result["clusters"])
    ]
    yield "Clusters", [", ".join(filter(None, notes)), *_table(rows)]


_WORDINGS: dict[str, Callable[[Any], Rows]] = {
    "labels": lambda _: iter(()),  # the line of the beats has them
    "intervals": _intervals,
    "hrv": _variability,
    "st": _st,
    "pacing": _pacing,
    "uhf": _uhf,
    "twa": _twa,
    "ischemia": _ischemia,
    "clustering": _clustering,
}


def _figures(result: Mapping[str, Any], keys: Sequence[str], form: str) -> str:
    return ", ".join(_figure(key, form.format(result[key])) for key in keys if result.get(key) is not None)


def _figure(key: str, text: str) -> str:
    return f"{_name(key)} {text} {_unit(key)}".strip().replace(" °", "°")


def _lines(value: Any) -> list[str]:
    """Curves, and what lies deeper than a table, are left to the events."""
    if isinstance(value, Mapping):
        rows = [{"": key, **row} for key, row in value.items() if isinstance(row, Mapping)]
        is_table = len(rows) == len(value) > 1 and all(row.keys() == rows[0].keys() for row in rows)
        return _table(rows) if is_table else _fields(value)
    if isinstance(value, list | tuple) and value and all(isinstance(row, Mapping) for row in value):
        return _table(value)
    return [text] if (text := _short(value)) else []


def _fields(fields: Mapping[str, Any]) -> list[str]:
    short = {key: text for key, value in fields.items() if (text := _short(value))}
    lines = [", ".join(_figure(key, text) for key, text in short.items())] if short else []
    for key, value in fields.items():
        if key not in short and (inner := _lines(value)):
            lines += [f"{_title(key)}: {inner[0]}"] if len(inner) == 1 else [f"{_title(key)}:", *inner]
    return lines


def _table(rows: Sequence[Mapping[str, Any]]) -> list[str]:
    shown = rows[:MOST_ROWS]
    keys = list(dict.fromkeys(key for row in shown for key, value in row.items() if _short(value)))[:MOST_COLUMNS]
    columns = []
    for key in keys:
        cells = [_title(key), *(_short(row.get(key)) or "-" for row in shown)]
        align = str.rjust if all(isinstance(row.get(key), int | float | None) for row in shown) else str.ljust
        columns.append([align(cell, max(map(len, cells))) for cell in cells])
    lines = ["  ".join(cells).rstrip() for cells in zip(*columns, strict=True)]
    return lines + [f"and {len(rows) - MOST_ROWS} more"] * (len(rows) > MOST_ROWS and bool(lines))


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


def _title(key: str) -> str:
    return f"{_name(key)} ({_unit(key)})" if _unit(key) else _name(key)


def _name(key: str) -> str:
    words = key.split("_")[: -1 if _unit(key) else None]
    return printable(" ".join(_SPELT.get(word, word) for word in words))


def _unit(key: str) -> str:
    return _UNITS.get(key.rpartition("_")[2], "") if "_" in key else ""
