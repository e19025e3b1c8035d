"""Beats by label, RR intervals and their variability."""

from collections.abc import Iterator

import numpy as np
from markupsafe import Markup

from rtmon.report.page.case import Case, Line
from rtmon.report.page.history import RR_STEP_MS
from rtmon.report.page.markup import counted, figure, number, row, share, table, tag
from rtmon.report.page.plot import Plot, Range, extent, from_zero
from rtmon.report.page.topics.tracings import LEAST_EXTREMES_S, LEAST_RANGE_BPM
from rtmon.report.tally import LABELS

TITLE = "Rhythm"
LEAST_INTERVALS = 30
MOST_BARS = 70
CLOUD_CELLS = 120  # along each axis
_MARGINS = 11, 2, 3, 9
_VARIABILITY = {
    "mean_nn_ms": ("Mean NN", "ms"),
    "sdnn_ms": ("SDNN", "ms"),
    "sdann_ms": ("SDANN", "ms"),
    "sdnn_index_ms": ("SDNN index", "ms"),
    "rmssd_ms": ("RMSSD", "ms"),
    "pnn50_percent": ("pNN50", "%"),
}


def says(case: Case) -> Iterator[Line]:
    beats, extremes = case.tally.labels.total(), case.moments.extremes
    if not beats:
        yield Line("Rhythm", "no beat was found: check the leads and the units", "finding")
        return
    parts = [counted(beats, "beat")]
    if bpm := case.tally.bpm:
        low, high = (f"{extremes[name].value:.0f} at {case.when(extremes[name].t)}" for name in ("slowest", "fastest"))
        varied = case.duration >= LEAST_EXTREMES_S and bpm[2] - bpm[0] >= LEAST_RANGE_BPM
        parts = [f"{parts[0]} at a mean of {bpm[1]:.0f} bpm" + f", from {low} to {high}" * varied]
    if pause := extremes.get("pause"):
        parts.append(f"the longest RR interval is {pause.value:.2f} s")
    if case.tally.alarms["vf"]:
        parts.append("counts and rates include the fibrillation, where they mean little")
    yield Line("Rhythm", "; ".join(parts))
    if "families" in case.start.analyses:
        yield _ectopy(case)


def draw(case: Case) -> Iterator[Markup]:
    if case.history.intervals.total() < LEAST_INTERVALS:
        return
    labels, hrv = case.tally.labels, case.tally.result("hrv")
    counts = [
        (tag(f"span.key.{label}", words.capitalize()), number(labels[label]), share(labels[label], labels.total()))
        for label, words in LABELS.items()
        if labels[label]
    ]
    figures = [
        (name, number(hrv[key], unit, 1)) for key, (name, unit) in _VARIABILITY.items() if hrv.get(key) is not None
    ]
    variability = (
        figure("Variability", table((), figures), note=f"of {hrv['intervals']:,} normal intervals") if figures else None
    )
    steps = np.array([(step * RR_STEP_MS, count) for (_, step), count in case.history.intervals.items()])
    span = extent(np.percentile(np.repeat(*steps.T), (0.05, 99.95)), least=300)
    yield row(
        figure("RR intervals", _histogram(case, span), note="by the label of the beat that ends each"),
        figure("Poincaré plot", _cloud(case, span), note="each RR against the one before"),
        tag("div.side", figure("Beats", table((), counts)), variability),
    )


def _ectopy(case: Case) -> Line:
    labels, runs = case.tally.labels, case.moments.runs
    told = {
        label: f"{counted(labels[label], f'{LABELS[label]} beat')} ({share(labels[label], labels.total())})"
        for label in "VSF"
    }
    if labels["V"]:
        longer = sum(count for length, count in runs.items() if length > 2)
        kinds = [f"{runs[1]:,} single"] * bool(runs[1]) + [counted(runs[2], "pair")] * bool(runs[2])
        kinds += [f"{counted(longer, 'run')} of {'up to ' * (longer > 1)}{max(runs)} beats"] * bool(longer)
        told["V"] += f": {', '.join(kinds)}"
    parts = [words for label, words in told.items() if labels[label]]
    return Line("Ectopy", "; ".join(parts), "finding") if parts else Line("Ectopy", "no ectopic beats")


def _histogram(case: Case, span: Range) -> Markup:
    width = RR_STEP_MS * np.ceil((span[1] - span[0]) / MOST_BARS / RR_STEP_MS)
    edges = np.arange(span[0] // RR_STEP_MS * RR_STEP_MS + RR_STEP_MS / 2, span[1] + width, width)
    counts = {}
    for label in LABELS:
        own = [(step * RR_STEP_MS, count) for (kind, step), count in case.history.intervals.items() if kind == label]
        if own:
            counts[label] = np.histogram(np.array(own)[:, 0], edges, weights=np.array(own)[:, 1])[0]
    tops = np.cumsum(list(counts.values()), axis=0)
    plot = Plot(108, 68, span, from_zero(tops, least=10), _MARGINS)
    plot.y_axis()
    plot.x_axis("ms")
    for (label, count), top in zip(counts.items(), tops, strict=True):
        plot.bars(label, edges[:-1] + width / 12, edges[1:] - width / 12, np.where(count, top - count, np.nan), top)
    return plot.svg("Histogram of RR intervals")


def _cloud(case: Case, span: Range) -> Markup:
    """A cell is darker for more beats."""
    plot, cell = Plot(71, 68, span, span, _MARGINS), (span[1] - span[0]) / CLOUD_CELLS
    plot.y_axis()
    plot.x_axis("ms")
    plot.rule("limit", plot.left, plot.bottom, plot.right, plot.top)
    for label in LABELS:
        own = np.array([(*pair, count) for (kind, *pair), count in case.history.pairs.items() if kind == label])
        if len(own):
            cells, places = np.unique(np.rint(own[:, :2] * RR_STEP_MS / cell) * cell, axis=0, return_inverse=True)
            counts = np.bincount(places.ravel(), own[:, 2]) * ((span[0] <= cells) & (cells <= span[1])).all(axis=1)
            for least in 1, 3, 10, 100:
                plot.dots(f"faint.{label}", *cells[counts >= least].T)
    return plot.svg("Poincaré plot of RR intervals")
