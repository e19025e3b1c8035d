"""Where everything lies on the chart, in pixels. There is no Qt here."""

import math
from dataclasses import dataclass

SQUARE_MM = 5.0  # of the grid
SPEED_MM_S = 25.0
MARGIN_MM = 15.0  # before each column, for the lead's name and the calibration pulse
LABELS_MM = 5.0  # above the lanes, for the beats' labels
FOOT_MM = 4.0  # below them, for a deep S wave
ERASE_MM = 5.0
GOOD_LANE_MM, LEAST_LANE_MM = 24.0, 10.0
GOOD_COLUMN_MM, LEAST_COLUMN_MM = 95.0, 60.0
LEAST_HEIGHT_MM = LABELS_MM + LEAST_LANE_MM + FOOT_MM
BASELINE = 0.56  # of a lane from its top: most complexes point up


@dataclass(frozen=True, slots=True)
class Sheet:
    """Leads fill the columns from top to bottom, and every column sweeps over the same seconds."""

    mm: float  # pixels in a millimetre
    leads: int  # those shown: the first so many
    columns: int
    rows: int
    squares: int  # in one sweep
    lane_mm: float

    @classmethod
    def fit(cls, width: float, height: float, mm: float, leads: int) -> "Sheet":
        """The fewest columns that give good lanes. Failing that, lanes narrow, then columns, then leads go."""
        width_mm, height_mm = width / mm, max(height / mm - LABELS_MM - FOOT_MM, LEAST_LANE_MM)
        wanted = math.ceil(leads / max(1, height_mm // GOOD_LANE_MM))
        needed = math.ceil(leads / (height_mm // LEAST_LANE_MM))
        columns = int(max(1, min(wanted, width_mm // GOOD_COLUMN_MM), min(needed, width_mm // LEAST_COLUMN_MM)))
        rows = min(math.ceil(leads / columns), int(height_mm // LEAST_LANE_MM))
        columns = min(columns, math.ceil(leads / rows))
        squares = max(3, int((width_mm / columns - MARGIN_MM) // SQUARE_MM))
        return cls(mm, min(leads, rows * columns), columns, rows, squares, height_mm / rows)

    @property
    def square_s(self) -> float:
        return SQUARE_MM / SPEED_MM_S

    @property
    def sweep_s(self) -> float:
        return self.squares * self.square_s

    @property
    def visible_s(self) -> float:
        """How long a sample stays before the erase bar takes it."""
        return self.sweep_s - ERASE_MM / SPEED_MM_S

    @property
    def second(self) -> float:
        """Pixels in a second."""
        return SPEED_MM_S * self.mm

    @property
    def top(self) -> float:
        return LABELS_MM * self.mm

    @property
    def bottom(self) -> float:
        return self.top + (self.rows * self.lane_mm + FOOT_MM) * self.mm

    def left(self, column: int) -> float:
        """Where a column's margin begins."""
        return column * (MARGIN_MM + self.squares * SQUARE_MM) * self.mm

    def x(self, column: int, t: float) -> float:
        return self.left(column) + MARGIN_MM * self.mm + t % self.sweep_s * self.second

    def leads_in(self, column: int) -> range:
        return range(column * self.rows, min(self.leads, (column + 1) * self.rows))

    def baseline(self, lead: int) -> float:
        """Where 0 mV lies: on a millimetre line of the grid."""
        return self.top + round((lead % self.rows + BASELINE) * self.lane_mm) * self.mm

    def room_mm(self, lead: int) -> tuple[float, float]:
        """How far up and down a lead may be drawn: to its neighbour's baseline, or the paper's edge."""
        zero = self.baseline(lead)
        return min(self.lane_mm, zero / self.mm), min(self.lane_mm, (self.bottom - zero - 1) / self.mm)
