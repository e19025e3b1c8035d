"""A run's page, and the page that compares a folder's runs. Each is one file, with no script."""

from collections.abc import Iterable, Iterator, Sequence
from html import escape
from pathlib import Path
from urllib.parse import quote

from rtmon.arrays import Ints
from rtmon.training.examples import Examples
from rtmon.training.folder import Entry, comparison, percent
from rtmon.training.plots import Axis, Line, plot
from rtmon.training.recipe import METHODS
from rtmon.training.run import Curve, Run
from rtmon.training.scores import Scores

COMPARISON = "runs.html"
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1c2128; max-width: 72rem; margin: 2rem auto; padding: 0 1rem }
h2 { margin-top: 2rem; border-bottom: 1px solid #d0d7de } code { overflow-wrap: anywhere }
table { border-collapse: collapse; font-variant-numeric: tabular-nums } caption { text-align: left; font-weight: 600 }
th, td { padding: .25rem .7rem; text-align: right; border-bottom: 1px solid #d0d7de }
th:first-child { text-align: left }
.row { display: flex; flex-wrap: wrap; gap: 1rem 2rem; align-items: start } figure { margin: 0; width: 340px }
svg text { font-size: 11px; text-anchor: middle; fill: #57606a } svg .left { text-anchor: end }
.grid { stroke: #e4e8ec }
polyline { fill: none; stroke: currentColor; stroke-width: 1.6 } circle { fill: currentColor }
.training { color: #768390 } .validation { color: #c25e00 } .test { color: #0969da }
polyline.training { stroke-dasharray: 4 3 } .chance { color: #d0d7de }
"""


def write_run(folder: Path, entry: Entry, run: Run, examples: Examples) -> None:
    classes, test = examples.labels.classes, run.scores["test"]
    names = [("", classes)] if examples.labels.exclusive else [(name, ("no", "yes")) for name in classes]
    matrices = (_matrix(matrix, *each) for matrix, each in zip(test.confusions, names, strict=True))
    body = [
        *(f"<p>{escape(text)}</p>" for text in _account(run, examples)),
        f'<p><code>{escape(entry.account.command)}</code></p><p><a href="{COMPARISON}">All runs</a></p>',
        "<h2>Scores</h2>" + _table(_scores(run.scores, classes)),
        "<h2>Learning curves</h2>" + _learning(run.curves),
        "<h2>ROC curves</h2>" + _row(_roc(run.scores, number, name) for number, name in enumerate(classes)),
        "<h2>Confusion matrices</h2><p>Of the test patients. A row is the truth, and a column the network's call.</p>",
        _row(matrices),
    ]
    _write(folder / f"{entry.name}.html", entry.name, body)


def write_comparison(folder: Path, runs: Sequence[Entry]) -> Path:
    headings, *rows = comparison(runs)
    links = [f'<a href="./{quote(run.name, errors="replace")}.html">{escape(run.name)}</a>' for run in runs]
    commands = (f"<dt>{escape(run.name)}</dt><dd><code>{escape(run.account.command)}</code></dd>" for run in runs)
    body = [
        "<p>The scores are of the test patients. Runs with the same split were tested on the same ones.</p>",
        _table([headings, *rows], links),
        f"<h2>Commands</h2><dl>{''.join(commands)}</dl>",
    ]
    return _write(folder / COMPARISON, "Ischemia networks", body)


def _account(run: Run, examples: Examples) -> Iterator[str]:
    recipe, inputs = run.recipe, len(run.model.mean)
    hidden = ", ".join(f"{units} {name}" for units, name in zip(recipe.layers, recipe.activations, strict=True))
    yield f"{inputs} inputs, hidden layers of {hidden} units, trained by {METHODS[recipe.method].words}."
    left_out = "; ".join(f"{count:,} ({reason})" for reason, count in examples.left_out.most_common())
    yield examples.description + f" Left out: {left_out}." * bool(left_out)
    split = (
        f"Each of the {run.folds} patients was left out in turn" if run.folds > 1 else "Patients were split 70/15/15"
    )
    again = f" The saved model was then trained on all of them, for {run.epochs} epochs."
    yield f"{split}.{again * (recipe.refit or run.folds > 1)}"


def _scores(scores: dict[str, Scores], classes: Sequence[str]) -> list[list[str]]:
    rows = [["", "Patients", "Examples", "Right %", *(f"AUC % {name}" for name in classes)]]
    for name, each in scores.items():
        rows.append([name, f"{each.patients:,}", f"{each.examples:,}", *map(percent, (each.accuracy, *each.areas))])
    return rows


def _learning(curves: Sequence[Curve]) -> str:
    lines = [
        Line(kind, range(1, len(losses) + 1), losses, curve.best - 1 if kind == "validation" else None)
        for curve in curves
        for kind, losses in (("training", curve.training), ("validation", curve.validation))
        if losses
    ]
    epochs, losses = max(len(c.training) for c in curves), [loss for c in curves for loss in c.training + c.validation]
    top = min(max(losses), 3 * max(curve.training[0] for curve in curves))
    picture = plot("Learning curves", Axis("epoch", epochs, 1), Axis("cross-entropy", top), lines)
    return _figure(picture, _key({line.kind: "" for line in lines}) + ". A dot is the epoch that was kept.")


def _roc(scores: dict[str, Scores], number: int, name: str) -> str:
    rocs = {kind: roc for kind, each in scores.items() if (roc := each.rocs[number])}
    lines = [Line("chance", (0, 1), (0, 1)), *(Line(kind, *roc) for kind, roc in rocs.items())]
    picture = plot(f"ROC of {name}", Axis("1 − specificity", 1), Axis("sensitivity", 1), lines)
    return _figure(picture, f"<b>{escape(name)}</b><br>" + _key({k: percent(roc.area) for k, roc in rocs.items()}))


def _matrix(counts: Ints, title: str, names: Sequence[str]) -> str:
    rows = [["", *names, "Right %"]]
    for number, (name, row) in enumerate(zip(names, counts.tolist(), strict=True)):
        rows.append([name, *(f"{count:,}" for count in row), percent(row[number] / sum(row) if any(row) else None)])
    return _table(rows, caption=title)


def _table(rows: Sequence[Sequence[str]], links: Sequence[str] = (), caption: str = "") -> str:
    """`links` take the place of the rows' first cells."""
    headings, *body = ([escape(cell) for cell in row] for row in rows)
    lines = [f"<caption>{escape(caption)}</caption>" * bool(caption), "<tr><th>" + "<th>".join(headings)]
    lines += [
        f"<tr><th>{links[n] if links else first}<td>" + "<td>".join(rest) for n, (first, *rest) in enumerate(body)
    ]
    return f"<table>{''.join(lines)}</table>"


def _key(notes: dict[str, str]) -> str:
    return ", ".join(f'<span class="{kind}">{f"{kind} {note}".strip()}</span>' for kind, note in notes.items())


def _figure(picture: str, caption: str) -> str:
    return f"<figure>{picture}<figcaption>{caption}</figcaption></figure>"


def _row(parts: Iterable[str]) -> str:
    return f'<div class="row">{"".join(parts)}</div>'


def _write(path: Path, title: str, body: Iterable[str]) -> Path:
    head = f'<!doctype html><html lang="en"><meta charset="utf-8"><title>{escape(title)}</title><style>{_STYLE}</style>'
    foot = "<p><small>For research. rtmon is not a certified medical device.</small></p></html>\n"
    path.write_text("\n".join([head, f"<h1>{escape(title)}</h1>", *body, foot]), encoding="utf-8", errors="replace")
    return path
