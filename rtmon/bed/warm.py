"""Has every kernel compiled, or read from the cache, before a signal needs it."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from numba.core import event as numba_event

from rtmon.arrays import Floats
from rtmon.bed.plan import Plan
from rtmon.detectors.ischemia.model import chosen
from rtmon.leads import TWELVE
from rtmon.monitor import Monitor
from rtmon.settings import Settings
from rtmon.stream.replay import Replay
from rtmon.stream.source import Source

log = logging.getLogger(__name__)

WIDEST_FS = 5000.0  # a rate at which every analysis runs
REHEARSAL_S = 36
BEAT_S = 0.75
COMPILING = "Compiling the detectors, once for this install. Monitoring has not begun."


class CompileNotice(numba_event.Listener):
    """Says once that numba is compiling, which a warm cache never makes it do."""

    def __init__(self, message: str) -> None:
        self._message = message
        self.said = False

    def on_start(self, event: Any) -> None:
        if not self.said:
            self.said = True
            log.info("%s", self._message)

    def on_end(self, event: Any) -> None: ...


def warm_up(
    settings: Settings, fs: float = WIDEST_FS, leads: Sequence[str] = (), *, notice: CompileNotice | None = None
) -> None:
    """Rehearses with a made-up signal that has ordinary, ectopic and paced beats, hum, a lost lead and a gap."""
    leads = leads or (TWELVE if settings.ischemia.model is None else chosen(settings).card.leads)
    with numba_event.install_listener("numba:compile", notice or CompileNotice(COMPILING)), detectors_quiet():
        monitor, rows = Monitor(fs, leads, settings=settings), _beats(fs * settings.time_scale, len(leads))
        ordinary, ectopic, paced = rows
        for _ in range(round(REHEARSAL_S / BEAT_S / 8)):
            for beat in (*[ordinary] * 5, ectopic, paced, paced):
                monitor.feed(beat)
        monitor.mark("rehearsal")
        monitor.feed(np.where(np.arange(len(leads)) == 0, np.nan, ordinary))
        monitor.skip(len(ordinary))
        monitor.relearn()
        monitor.feed(ordinary)
        monitor._status()
        monitor.finish()


def warm_up_for(sources: Iterable[tuple[Source, Plan]]) -> None:
    """Once for each kind of monitor that they need."""
    done: list[tuple[Settings, object]] = []
    notice = CompileNotice(COMPILING)
    for source, plan in sources:
        settings = plan.settings(source)
        signal = (source.recording.fs, source.recording.leads) if isinstance(source, Replay) else ()
        if not any(signal == other and settings.same_but_for_alarms(warm) for warm, other in done):
            done.append((settings, signal))
            warm_up(settings, *signal, notice=notice)


@contextmanager
def detectors_quiet(least: int = logging.ERROR) -> Iterator[None]:
    """Keeps their lesser messages out of the log, such as what they would say of the made-up signal."""
    detectors = logging.getLogger("rtmon.detectors")
    level = detectors.level
    detectors.setLevel(least)
    try:
        yield
    finally:
        detectors.setLevel(level)


def _beats(rows_a_second: float, leads: int) -> tuple[Floats, Floats, Floats]:
    t = np.arange(round(BEAT_S * rows_a_second))[:, None] / rows_a_second
    gains = np.linspace(1.0, 0.6, leads)
    noise = np.random.default_rng(0).normal(0, 0.005, (len(t), leads)) + 0.03 * np.sin(2 * np.pi * 60 * t)

    def waves(*shapes: tuple[float, float, float]) -> Floats:
        """From each wave's height in mV, and its time and width in seconds."""
        return noise + gains * sum(mv * np.exp(-0.5 * ((t - at) / width) ** 2) for mv, at, width in shapes)

    ordinary = waves((0.15, 0.14, 0.02), (1.2, 0.3, 0.01), (-0.3, 0.325, 0.008), (0.3, 0.55, 0.04))
    ectopic = waves((-1.5, 0.12, 0.03), (0.5, 0.4, 0.05))
    paced = waves((-1.2, 0.3, 0.025), (0.4, 0.57, 0.05))
    pulse = round(0.24 * rows_a_second)
    paced[pulse : pulse + max(1, round(0.0005 * rows_a_second))] += 8 * gains
    return ordinary, ectopic, paced
