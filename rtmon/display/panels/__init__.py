"""The panels under the strips, in the order of their keys."""

from rtmon.display.panels.alarms import AlarmPanel
from rtmon.display.panels.beat import BeatPanel
from rtmon.display.panels.families import FamilyPanel
from rtmon.display.panels.pacing import PacingPanel
from rtmon.display.panels.panel import Panel
from rtmon.display.panels.rr import RrPanel
from rtmon.display.panels.st import StPanel
from rtmon.display.panels.trends import TrendPanel
from rtmon.display.panels.twa import TwaPanel
from rtmon.display.panels.uhf import UhfPanel

_KINDS = (BeatPanel, FamilyPanel, StPanel, TwaPanel, UhfPanel, PacingPanel, TrendPanel, RrPanel, AlarmPanel)
PANELS: dict[str, type[Panel]] = {kind.name: kind for kind in _KINDS}
