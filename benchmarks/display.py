"""The CPU time of one frame of 12 leads at 5 kHz, beside that of twelve plain pyqtgraph curves of the same samples."""

import time
from collections.abc import Callable

import numpy as np
import pyqtgraph as pg
from PySide6.QtWidgets import QApplication

from benchmarks.picture import monitored, offscreen
from rtmon.arrays import Floats
from rtmon.display.app import FRAME_S, paint_now
from rtmon.display.window import Window

SIZES = ((1280, 720), (1920, 1080))
FILL_S, TIMED_S = 10, 10
PLAIN_EVERY = 15  # frames


def frame_ms(draw: Callable[[], object]) -> float:
    start = time.process_time()
    draw()
    paint_now()
    QApplication.processEvents()
    return 1000 * (time.process_time() - start)


class Plain(pg.GraphicsLayoutWidget):
    """One curve a lead with pyqtgraph's defaults, in fixed ranges and with no axes."""

    def __init__(self, leads: int) -> None:
        super().__init__()
        self.curves = [pg.PlotCurveItem() for _ in range(leads)]
        for row, curve in enumerate(self.curves):
            view = self.addViewBox(row=row, col=0)
            view.setRange(xRange=(0, 1), yRange=(-2, 2), padding=0)
            view.addItem(curve)

    def draw(self, rows: Floats) -> None:
        x = np.linspace(0, 1, len(rows))
        for curve, lead in zip(self.curves, rows.T, strict=True):
            curve.setData(x, lead)


def measure(width: int, height: int) -> str:
    feed, steps = monitored("sim:normal", FILL_S + TIMED_S, {})
    run = feed.run
    window, plain = Window([feed]), Plain(len(run.leads))
    for widget in (window, plain):
        widget.resize(width, height)
        widget.show()
    ours, theirs = [], []
    for _ in steps:
        cost = frame_ms(window.refresh)
        if run.end > FILL_S * run.fs:
            ours.append(cost)
            if len(ours) % PLAIN_EVERY == 0:
                rows = run.read(run.end - round(window.beds[0].chart.sheet.sweep_s * run.fs), run.end)
                theirs.append(frame_ms(lambda rows=rows: plain.draw(rows)))
    mean, slow, reference = np.mean(ours), np.percentile(ours, 99), np.mean(theirs)
    shares = f"{mean / reference:.2f} | {mean / 1000 / FRAME_S:.0%}"
    return f"| {width}×{height} | {mean:.1f} ms | {slow:.1f} ms | {reference:.0f} ms | {shares} |"


def main() -> None:
    application = offscreen()
    print("| Window | Mean frame | 99th percentile | Plain curves | Ratio | Of one core, at 30 frames a second |")
    print("|---|---|---|---|---|---|")
    for size in SIZES:
        print(measure(*size))
    application.quit()


if __name__ == "__main__":
    main()
