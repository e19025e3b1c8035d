"""The stretches side by side, as lines for a terminal of 80 columns."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

MOST_ROWS, LONGEST_NAME = 24, 20
_TITLES = ("", "from", "beats", "AV", "VV", "dyssynchrony", "change")


def stretch_rows(result: Mapping[str, Any]) -> Iterator[tuple[str, list[str]]]:
    """Headings and their lines, from the summary's `uhf`."""
    stretches, band, left_out = result["stretches"], result["band_hz"], result["left_out"]
    if len(stretches) > 1:
        yield "Stretches", _side_by_side(result)
    elif band:
        yield "UHF", [_alone(stretches[0], band)]
    yield "HF QRS", [line for each in stretches[-MOST_ROWS:] if (line := _hf_qrs(each, len(stretches) > 1))]
    yield "Left out", [left_out] if left_out else []


def _alone(stretch: Mapping[str, Any], band: str) -> str:
    delays = "".join(
        f", {name} {ms:.0f} ms" for name in ("AV", "VV") if (ms := stretch[f"{name.lower()}_ms"]) is not None
    )
    if stretch["dyssynchrony_ms"] is None:
        return f"no dyssynchrony from {stretch['beats']:,} beats: it needs more, or clear bursts in V1–V6{delays}"
    short = f", in {leads} of V1–V6" if (leads := stretch["bands"][band]["chest_leads"]) < 6 else ""
    return f"dyssynchrony {_dyssynchrony(stretch)} ms at {band} Hz, of {stretch['beats']:,} beats{short}{delays}"


def _side_by_side(result: Mapping[str, Any]) -> list[str]:
    shown, band = result["stretches"][-MOST_ROWS:], result["band_hz"]
    columns = [column for column in zip(_TITLES, *map(_cells, shown), strict=True) if any(column[1:])]
    lines = ["  ".join(row).rstrip() for row in zip(*map(_aligned, columns), strict=True)]
    lines.append(f"in ms{f', at {band} Hz; positive where the left side is late' if band else ''}")
    for stretch in shown:
        if stretch["dyssynchrony_ms"] is not None and (leads := stretch["bands"][band]["chest_leads"]) < 6:
            lines.append(f"{_name(stretch)}: only {leads} of V1–V6 have a time")
    if earlier := shown[0]["number"] - 1:
        lines.append(f"{earlier:,} earlier stretches are in the events")
    if (best := result["most_synchronous"]) is not None:
        lines.append(f"most synchronous: {best} {next(s['name'] for s in result['stretches'] if s['number'] == best)}")
    return lines


def _cells(stretch: Mapping[str, Any]) -> tuple[str, ...]:
    minutes, seconds = divmod(int(stretch["start_s"]), 60)
    delays = ("" if ms is None else f"{ms:.0f}" for ms in (stretch["av_ms"], stretch["vv_ms"]))
    change = {None: "", False: "none", True: f"{stretch['change_ms'] or 0:+.1f}"}[stretch["changed"]]
    return _name(stretch), f"{minutes}:{seconds:02}", f"{stretch['beats']:,}", *delays, _dyssynchrony(stretch), change


def _aligned(column: Sequence[str]) -> list[str]:
    """The names, whose column has no title, to the left."""
    width = max(map(len, column))
    return [(cell or "-").rjust(width) if column[0] else cell.ljust(width) for cell in column]


def _name(stretch: Mapping[str, Any]) -> str:
    name = " ".join([str(stretch["number"]), *stretch["name"].split()])
    return name if len(name) <= LONGEST_NAME else f"{name[: LONGEST_NAME - 1]}…"


def _dyssynchrony(stretch: Mapping[str, Any]) -> str:
    return "" if (ms := stretch["dyssynchrony_ms"]) is None else f"{ms:+.1f} ± {stretch['uncertainty_ms']:.1f}"


def _hf_qrs(stretch: Mapping[str, Any], named: bool) -> str:
    rms, raz, fallen = stretch["hf_rms_uv"], stretch["raz_index_percent"], stretch["hf_fallen_leads"]
    parts = [
        "" if rms is None else f"RMS {rms:.1f} µV",
        "" if raz is None else f"RAZ index {raz:.0f} %",
        f"fallen in {' '.join(fallen)}" if fallen else "",
    ]
    figures = ", ".join(filter(None, parts))
    return f"{_name(stretch)}: {figures}" if figures and named else figures
