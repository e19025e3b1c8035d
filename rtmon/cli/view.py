"""`rtmon view`."""

import logging
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from rtmon.actions import Action
from rtmon.arrays import Floats
from rtmon.bed import Ward
from rtmon.cli.monitoring import Monitoring
from rtmon.cli.options import Shared
from rtmon.cli.status import Announcer
from rtmon.cli.watch import watch_sources
from rtmon.display.feed import Feed
from rtmon.display.screen import why_no_screen
from rtmon.errors import RtmonError
from rtmon.events import Event
from rtmon.events.run import Start
from rtmon.settings import Settings
from rtmon.sink import Sink
from rtmon.snapshots import Status
from rtmon.stream.source import Source

log = logging.getLogger(__name__)


def view(shared: Shared, texts: Sequence[str], screenshot: Path | None) -> int:
    monitoring = Monitoring(shared)
    sources = [monitoring.open(text) for text in texts]
    if (why := why_no_screen()) and screenshot:
        _draw_unseen(why)
    elif why:
        log.warning("running as rtmon watch: %s", why)
        return watch_sources(monitoring, sources)
    # A person at a terminal may want to look at the end of a replay. A script wants the command to end.
    stays_open = shared.duration is None and screenshot is None and sys.stdin is not None and sys.stdin.isatty()
    with monitoring:
        _show(monitoring, sources, screenshot, stays_open)
    return monitoring.exit_status()


def _draw_unseen(why: str) -> None:
    os.environ["QT_QPA_PLATFORM"] = "offscreen"
    if still := why_no_screen():
        raise RtmonError(f"cannot take a screenshot: {still}")
    log.warning("drawing only for the screenshot: %s", why)


def _show(monitoring: Monitoring, sources: Sequence[Source], screenshot: Path | None, stays_open: bool) -> None:
    from rtmon.display.app import run_window

    monitoring.warm_up(sources)
    feeds = _Feeds("The source has ended." if stays_open else None)
    ward = feeds.ward = monitoring.ward(
        sources, lambda bed, source: [Announcer(monitoring.terminal, bed, source), feeds.sink(bed, source)]
    )

    def on_end() -> None:
        if not stays_open:
            monitoring.stop.set()

    try:
        with monitoring.running(ward, on_end):
            run_window(feeds, monitoring.stop, screenshot)
    finally:
        monitoring.sum_up(ward)


class _Feeds:
    """The ward's beds as the window sees them."""

    ward: Ward

    def __init__(self, end_notice: str | None) -> None:
        self._end_notice = end_notice
        self._feeds: dict[str, Feed] = {}

    def __iter__(self) -> Iterator[Feed]:
        return (self._feeds[bed.name] for bed in self.ward.beds)

    def sink(self, name: str, source: Source) -> Sink:
        def ask(action: Action) -> None:
            for bed in self.ward.beds:
                if bed.name == name:
                    bed.request(action)

        self._feeds[name] = feed = Feed(
            name,
            source.origin,
            acknowledge=lambda: ask(Action("acknowledge")),
            mark=lambda text: ask(Action("mark", text)),
        )
        return _FeedSink(feed, lambda: self.ward.failure_of(source) or self._end_notice)


class _FeedSink(Sink):
    def __init__(self, feed: Feed, last_word: Callable[[], RtmonError | str | None]) -> None:
        self._feed, self._last_word = feed, last_word
        self._events: list[Event] = []

    def on_start(self, start: Start) -> None:
        self._events = []
        self._feed.start(start.fs, start.leads, Settings.load(start.settings))

    def on_cleaned(self, row: int, samples: Floats) -> None:
        self._feed.rows(row, samples)

    def on_events(self, events: Sequence[Event]) -> None:
        self._events += events

    def on_status(self, status: Status) -> None:
        events, self._events = self._events, []
        self._feed.update(events, status)
        if self._feed.run is None and status.alarms:  # with no run the window has no banner
            self._feed.notify(f"{status.alarms[0].words}: {status.alarms[0].reason}")

    def close(self) -> None:
        if word := self._last_word():
            self._feed.notify(str(word))
