"""The strip chart of one bed: paper, sweep and marks in one pyqtgraph view, whose scene is in pixels."""

import pyqtgraph as pg
from PySide6.QtCore import QRectF, Qt
from PySide6.QtGui import QPainter, QPixmap

from rtmon.display import theme
from rtmon.display.gain import Gain
from rtmon.display.marks import Marks
from rtmon.display.paper import LeadTag, draw_paper
from rtmon.display.sheet import SPEED_MM_S, Sheet
from rtmon.display.sweep import Sweep
from rtmon.display.trace import Trace

MM_AN_INCH = 25.4
USUAL_DPI, BELIEVED_DPI = 96.0, (50.0, 250.0)  # projectors and virtual screens claim any size


class Chart(pg.GraphicsView):
    """Shows one run."""

    def __init__(self, trace: Trace) -> None:
        super().__init__(background=theme.BACKGROUND)
        self.trace = trace
        self.setRenderHint(QPainter.RenderHint.Antialiasing)
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.setAttribute(Qt.WidgetAttribute.WA_TransparentForMouseEvents)
        self._paper = QPixmap()
        self._printed: object = None  # all that the paper was drawn from
        self.sheet = self._fit()
        self.gain = Gain(trace, self.sheet)
        self._lay_out(self.sheet)

    @property
    def words(self) -> str:
        """The speed, the gain and the filter."""
        count = len(self.trace.run.leads)
        left_out = [f"{self.sheet.leads} of {count} leads"] if self.sheet.leads < count else []
        return "   ·   ".join([*left_out, f"{SPEED_MM_S:g} mm/s", self.gain.words, self.trace.filter.words])

    def refresh(self) -> None:
        if (sheet := self._fit()) != self.sheet:
            self._lay_out(sheet)
        if self.gain.review():
            self._sweep.forget()
        self._print()
        self._sweep.draw(self.trace.now, self.gain.mm)
        self._marks.draw(self.trace.events(self.trace.now - sheet.visible_s))

    def drawBackground(self, painter: QPainter, exposed: QRectF) -> None:
        painter.fillRect(exposed, theme.BACKGROUND)
        painter.drawPixmap(0, 0, self._paper)

    def _fit(self) -> Sheet:
        dpi = self.screen().physicalDotsPerInch()
        mm = (dpi if BELIEVED_DPI[0] <= dpi <= BELIEVED_DPI[1] else USUAL_DPI) / MM_AN_INCH
        return Sheet.fit(self.width(), self.height(), mm, len(self.trace.run.leads))

    def _lay_out(self, sheet: Sheet) -> None:
        scene = self.scene()
        for item in scene.items():
            if item is not self.centralWidget:
                scene.removeItem(item)
        self.sheet = sheet
        self.gain.move_to(sheet)
        self._sweep, self._marks = Sweep(scene, sheet, self.trace), Marks(scene, sheet)
        self.tags = [LeadTag(sheet, lead, name) for lead, name in enumerate(self.trace.run.leads[: sheet.leads])]
        for tag in self.tags:
            scene.addItem(tag)

    def _print(self) -> None:
        run = self.trace.run
        quality = run.status.quality if run.status else {}
        for tag, lead in zip(self.tags, run.leads, strict=False):
            tag.set_state(quality.get(lead, "good"))
        mm_per_mv = float(self.gain.mm[0]) if self.gain.calibrated else None
        wanted = (self.sheet, self.size(), self.devicePixelRatioF(), mm_per_mv)
        if wanted != self._printed:
            self._printed, self._paper = wanted, draw_paper(*wanted)
            self.viewport().update()
