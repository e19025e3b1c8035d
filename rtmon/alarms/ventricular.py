"""The `vt` and `vf` alarms. Beats say that there is a fast run, and the network whether it is real and ventricular."""

import math
from collections import deque

from rtmon.alarms.machine import Condition
from rtmon.alarms.rule import Rule, Verdicts
from rtmon.events.monitor import Beat
from rtmon.events.rhythm import Ventricular
from rtmon.settings import Settings

# As log odds.
VF_RAISE, VF_HOLD = 1.5, -1.0
VT_RAISE, VT_HOLD = 1.5, -1.0
VOTES = {"V": 2.0, "F": 0.0, "Q": -2.0, "S": -12.0, "N": -12.0, "P": -12.0}
FURTHER_V, MOST_FURTHER = 0.5, 6.0
SURE = 3.0  # with this in SURE_WINDOWS the labels count for nothing, as a rhythm may have been learnt as normal

VF_WINDOWS, SURE_WINDOWS, CLEAR_WINDOWS = 2, 5, 3  # in a row, a second apart
SLOWEST_SHARE = 1.5  # of the limit's interval, for any one interval of a run
COVERED_SHARE = 0.7  # of a run, or of the window, for the network to have seen the run
MOST_BEATS = 30


class VentricularRhythms(Rule):
    hears = (Beat, Ventricular)

    def __init__(self, leads: tuple[str, ...], settings: Settings) -> None:
        super().__init__(leads, settings)
        self._run: deque[Beat] = deque(maxlen=MOST_BEATS)  # fast beats in a row
        self._windows: deque[Ventricular] = deque(maxlen=8)
        self._calm = {"vf": 0, "vt": 0}  # windows in a row that speak against each

    def hear(self, event: Beat | Ventricular) -> Verdicts:
        if isinstance(event, Ventricular):
            self._windows.append(event)
            found = [*self._fibrillation(), *self._tachycardia()] if event.leads else []
            return [*found, *self._releases(event)]
        if event.rr_ms is None or event.rr_ms > SLOWEST_SHARE * 60_000 / self.settings.alarms.vt_bpm:
            self._run.clear()
        self._run.append(event)
        return self._tachycardia() if self._windows and self._windows[-1].leads else ()

    def _fibrillation(self) -> Verdicts:
        if not self._lasts(VF_WINDOWS, "fibrillation", VF_RAISE) and not self._lasts(SURE_WINDOWS, "fibrillation", 0):
            return ()
        since = max(0.0, self._windows[-VF_WINDOWS].since)
        reason = f"fibrillation or flutter for {4 * self.settings.time_scale:g} s"
        return [("vf", Condition(reason, self._windows[-1].leads, since))]

    def _tachycardia(self) -> Verdicts:
        limits = self.settings.alarms
        if len(self._run) < limits.vt_beats:
            return ()
        run = list(self._run)[-limits.vt_beats :]
        start, stop = run[0].t, run[-1].t
        bpm = 60 * (len(run) - 1) / (stop - start)
        seen = [w for w in self._windows if _covers(w, start, stop)]
        # A beat that is labelled as conducted may yet belong to the run, but only if it came fast.
        broken = any(b.label in "NSP" and (b.rr_ms or math.inf) > 60_000 / limits.vt_bpm for b in run)
        if bpm < limits.vt_bpm or broken or not seen:
            return ()
        best = max(seen, key=lambda window: window.run)
        if best.run + self._votes(len(run)) < VT_RAISE and not self._lasts(SURE_WINDOWS, "run", SURE):
            return ()
        self._calm["vt"] = 0
        reason = f"{len(run)} or more ventricular beats at {bpm:.0f} bpm, over the limit of {limits.vt_bpm:g}"
        return [("vt", Condition(reason, best.leads, start))]

    def _votes(self, count: int) -> float:
        """What the labels add to the network's odds: their mean over the run, and more for each V before it."""
        labels = "".join(beat.label for beat in self._run)
        further = len(labels) - len(labels.rstrip("V")) - count
        return sum(VOTES[label] for label in labels[-count:]) / count + min(max(further, 0) * FURTHER_V, MOST_FURTHER)

    def _lasts(self, count: int, odds: str, least: float) -> bool:
        newest = list(self._windows)[-count:]
        return len(newest) == count and all(getattr(window, odds) >= least for window in newest)

    def _releases(self, window: Ventricular) -> Verdicts:
        for name, holds in (("vf", window.fibrillation >= VF_HOLD), ("vt", window.run >= VT_HOLD)):
            self._calm[name] = 0 if holds else self._calm[name] + 1
            if self._calm[name] == CLEAR_WINDOWS:
                yield name, None


def _covers(window: Ventricular, start: float, stop: float) -> bool:
    shared = min(stop, window.t) - max(start, window.since)
    return shared >= COVERED_SHARE * min(stop - start, window.t - window.since)
