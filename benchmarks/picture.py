"""Takes the picture of the window that the docs show, or one of other sources. It needs no screen, and no waiting."""

import argparse
import os
from collections.abc import Iterator
from pathlib import Path

from PIL import Image
from PySide6.QtWidgets import QApplication

from rtmon import Monitor
from rtmon.display.app import FRAME_S, save_picture
from rtmon.display.feed import Feed
from rtmon.display.window import Window
from rtmon.settings import Settings
from rtmon.settings.loading import parse_change
from rtmon.stream.opening import open_recording
from rtmon.stream.source import SourceOptions

SOURCE, SECONDS = "sim:trigeminy?bpm=128", 26.9


def offscreen() -> QApplication:
    os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
    return QApplication([])


def monitored(source: str, seconds: float, changes: dict[str, object]) -> tuple[Feed, Iterator[None]]:
    """A feed, and the steps that each give it one frame's worth of a monitor's work."""
    recording = open_recording(source, SourceOptions())
    settings = Settings.load({"profile": getattr(recording, "profile", "adult")} | changes)
    monitor = Monitor(recording.fs, recording.leads, settings=settings)
    origin = "simulated" if source.startswith("sim:") else "replay"
    feed = Feed(recording.name, origin, acknowledge=monitor.acknowledge, mark=monitor.mark)
    feed.start(monitor.fs, monitor.leads, settings)
    monitor._tap(feed.rows)

    def steps() -> Iterator[None]:
        size = round(recording.fs * FRAME_S)
        for first, block in recording.blocks():
            for start in range(0, len(block), size):
                if first + start >= seconds * recording.fs:
                    return
                feed.update(monitor.feed(block[start : start + size]), monitor._status())
                yield

    return feed, steps()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("png", type=Path)
    parser.add_argument("sources", nargs="*", default=[SOURCE])
    parser.add_argument("--seconds", type=float, default=SECONDS)
    parser.add_argument("--size", type=int, nargs=2, default=(1280, 720))
    parser.add_argument("--set", type=parse_change, action="append", default=[], metavar="KEY=VALUE")
    arguments = parser.parse_args()
    application = offscreen()
    feeds, steps = zip(*(monitored(s, arguments.seconds, dict(arguments.set)) for s in arguments.sources), strict=True)
    window = Window(feeds)
    window.resize(*arguments.size)
    window.show()
    for _ in zip(*steps, strict=False):
        window.refresh()
    save_picture(window, arguments.png)
    small = Image.open(arguments.png).convert("RGB").quantize(method=Image.Quantize.MAXCOVERAGE, kmeans=1)
    small.save(arguments.png, optimize=True)
    application.quit()


if __name__ == "__main__":
    main()
