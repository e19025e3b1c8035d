"""The window: its beds in a grid, and the keys."""

import math
from collections.abc import Iterable

from PySide6.QtCore import QSize, Qt
from PySide6.QtGui import QKeyEvent, QMouseEvent, QResizeEvent
from PySide6.QtWidgets import QWidget

from rtmon.display import theme
from rtmon.display.bedside import GAP, WAITING, Bedside
from rtmon.display.cards import Caption, Notice
from rtmon.display.feed import Feed

USUAL_SIZE, LEAST_SIZE = QSize(1280, 720), QSize(640, 360)
FOOT = 24
BEDS_A_COLUMN = 3  # to one across: strips want width more than height
KEYS = "A  acknowledge      M  mark      F  full screen      Ctrl+Q  quit"
DISCLAIMER = "rtmon is not a medical device"


class Window(QWidget):
    """`feeds` is read anew by each `refresh`, which draws one frame."""

    def __init__(self, feeds: Iterable[Feed]) -> None:
        super().__init__()
        self._feeds = feeds
        self.beds: list[Bedside] = []
        self.chosen: Bedside | None = None  # the bed that the keys act on
        self.footer, self.notice = Caption(self), Notice(self)
        self.notice.set(WAITING)
        self.setWindowTitle("rtmon")
        palette = self.palette()
        palette.setColor(self.backgroundRole(), theme.BACKGROUND)
        self.setPalette(palette)
        self.setMinimumSize(LEAST_SIZE)
        self.resize(USUAL_SIZE)

    def refresh(self, seconds: float = 0.0) -> None:
        """`seconds` is the clock by which alarms flash. At 0 they are lit."""
        if (feeds := list(self._feeds)) != [bed.feed for bed in self.beds]:
            self._seat(feeds)
        several = len(self.beds) > 1
        self.footer.set((f"Tab  next bed      {KEYS}" if several else KEYS, DISCLAIMER))
        for bed in self.beds:
            bed.advance()
            if not self.isMinimized():
                bed.refresh(seconds, chosen=several and bed is self.chosen)

    def keyPressEvent(self, event: QKeyEvent) -> None:
        key, control = event.key(), event.modifiers() & Qt.KeyboardModifier.ControlModifier
        if event.isAutoRepeat():  # a key held down must not acknowledge an alarm that nobody has seen
            return
        if control:
            if key == Qt.Key.Key_Q:
                self.close()
        elif key == Qt.Key.Key_F:
            self.setWindowState(self.windowState() ^ Qt.WindowState.WindowFullScreen)
        elif key == Qt.Key.Key_A and self.chosen:
            self.chosen.feed.acknowledge()
        elif key == Qt.Key.Key_M and self.chosen:
            self.chosen.mark()

    def focusNextPrevChild(self, forward: bool) -> bool:
        """Tab and Shift+Tab choose a bed."""
        if self.chosen:
            self.chosen = self.beds[(self.beds.index(self.chosen) + (1 if forward else -1)) % len(self.beds)]
        return True

    def mousePressEvent(self, event: QMouseEvent) -> None:
        point = event.position().toPoint()
        self.chosen = next((bed for bed in self.beds if bed.geometry().contains(point)), self.chosen)

    def resizeEvent(self, event: QResizeEvent) -> None:
        self._arrange()

    def _seat(self, feeds: list[Feed]) -> None:
        seated = {bed.feed: bed for bed in self.beds}
        self.beds = [seated.pop(feed) if feed in seated else Bedside(feed, self) for feed in feeds]
        for gone in seated.values():
            gone.hide()
            gone.deleteLater()
        if self.chosen not in self.beds:
            self.chosen = next(iter(self.beds), None)
        self.notice.setVisible(not self.beds)
        self._arrange()

    def _arrange(self) -> None:
        width, height = self.width() - GAP, self.height() - FOOT
        self.footer.setGeometry(GAP, height, width - GAP, FOOT)
        self.notice.setGeometry(0, 0, width, height // 2)
        columns = max(1, math.ceil(math.sqrt(len(self.beds) / BEDS_A_COLUMN)))
        across, down = width // columns, height // max(1, math.ceil(len(self.beds) / columns))
        for place, bed in enumerate(self.beds):
            bed.setGeometry(GAP + place % columns * across, GAP + place // columns * down, across - GAP, down - GAP)
            bed.show()
