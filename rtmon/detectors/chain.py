"""Chooses the analyses, and passes each event through them."""

from collections.abc import Callable, Iterable
from importlib import import_module
from typing import TYPE_CHECKING, Any, NamedTuple

from rtmon.detectors.analysis import Analysis, Context
from rtmon.detectors.beat import AlignedBeat, Detection, Waves
from rtmon.detectors.pacing.notes import Note
from rtmon.errors import UsageError, unknown
from rtmon.events import Event
from rtmon.events.monitor import Beat, Gap, Mark, Qrs, Rate

if TYPE_CHECKING:
    from rtmon.detectors.families import Families
    from rtmon.detectors.pacing import Pacing


class _Kind(NamedTuple):
    least_fs: float
    needs: tuple[str, ...] = ()  # brought in too, where the rate allows
    home: str | None = None  # the class, in the package of this name unless it names another


# In the order in which they see a beat.
KINDS = {
    "qrs": _Kind(0),
    "families": _Kind(100, ("pacing",), "Families"),
    "waves": _Kind(100, ("families",), "WaveAnalysis"),
    "st": _Kind(100, ("waves",), "StAnalysis"),
    "ischemia": _Kind(100, ("waves",), "IschemiaNetwork"),
    "pacing": _Kind(100, (), "Pacing"),
    "uhf": _Kind(500, ("pacing", "families"), "Uhf"),
    "twa": _Kind(100, ("waves",), "Alternans"),
    "alarms": _Kind(0, ("pacing", "waves", "st", "twa"), "rhythm.RhythmAnalysis"),
}
_HOOKS = {Qrs: "on_qrs", Rate: "on_second", Gap: "on_gap", Mark: "on_mark", AlignedBeat: "on_beat"}
_NO_WAVES = Waves()


def choose(wanted: Iterable[str] | None, fs: float) -> tuple[str, ...]:
    """The analyses asked for with all that they need, or else all that the rate allows."""
    allowed = [name for name, kind in KINDS.items() if fs >= kind.least_fs]
    chosen = list(allowed if wanted is None else [wanted] if isinstance(wanted, str) else wanted)
    for name in chosen:
        if name not in KINDS:
            raise unknown("analysis", name, KINDS)
        if name not in allowed:
            raise UsageError(f"{name} needs {KINDS[name].least_fs} Hz or more, not {fs:g}: leave that analysis out")
        chosen += [need for need in KINDS[name].needs if need in allowed and need not in chosen]
    return tuple(name for name in KINDS if name == "qrs" or name in chosen)


class Chain:
    def __init__(self, names: Iterable[str], context: Context) -> None:
        built = context.analyses
        for name in names:
            if home := KINDS[name].home:
                package, _, kind = home.rpartition(".")
                built[name] = getattr(import_module(f"rtmon.detectors.{package or name}"), kind)(context)
        if context.settings.clustering.enabled:
            built["clustering"] = import_module("rtmon.detectors.clustering").ClusterAnalysis(context)
        self.analyses: dict[str, Analysis] = built
        self.beats = 0
        self._families: Families | None = built.get("families")
        self._pacing: Pacing | None = built.get("pacing")
        self._hooks = {kind: self._overridden(hook) for kind, hook in _HOOKS.items()}

    def run(self, events: Iterable[Event]) -> list[Event]:
        """The public events among these, each followed by what the analyses make of it."""
        if not self.analyses:
            return [self._bare(event) if type(event) is Detection else event for event in events]
        out: list[Event] = []
        for event in events:
            kind = type(event)
            if kind is Detection:
                self._settle(event, out)  # type: ignore[arg-type]
            elif self._pacing and isinstance(event, Note):
                out += self.run(list(self._pacing.on_pulse(event)))
            else:
                out.append(event)
                for hook in self._hooks.get(kind, ()):
                    if found := hook(event):
                        out += self.run(found)
        return out

    def relearn(self) -> None:
        for analysis in self.analyses.values():
            analysis.relearn()

    def finish(self, at: float) -> list[Event]:
        return [event for analysis in self.analyses.values() for event in self.run(list(analysis.finish(at)))]

    def results(self) -> dict[str, object]:
        return {key: value for analysis in self.analyses.values() for key, value in analysis.results().items()}

    def _bare(self, detection: Detection) -> Beat:
        self.beats += 1
        return Beat(detection.t, detection.at, round(detection.rr * 1e4) / 10 if detection.rr > 0 else None)

    def _settle(self, detection: Detection, out: list[Event]) -> None:
        if self._pacing:
            if (screened := self._pacing.screen(detection)) is None:
                return
            detection = screened
        bare = self._bare(detection)
        if self._families is None:
            out.append(bare)
            return
        beat = self._families.sort(detection, paced=self._pacing is not None and self._pacing.paced(detection))
        found = [event for hook in self._hooks[AlignedBeat] for event in hook(beat)]
        w = beat.waves or _NO_WAVES
        boundaries = w.p_on, w.p_peak, w.p_off, w.qrs_on, w.qrs_off, w.t_on, w.t_peak, w.t_off
        out.append(Beat(bare.t, bare.at, bare.rr_ms, beat.label, beat.family, *boundaries))
        if found:
            out += self.run(found)

    def _overridden(self, hook: str) -> list[Callable[[Any], Iterable[Event]]]:
        idle = getattr(Analysis, hook)
        return [getattr(each, hook) for each in self.analyses.values() if getattr(type(each), hook) is not idle]
