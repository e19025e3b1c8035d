"""Readers of the files that ECG is kept in."""

from pathlib import Path

from rtmon.errors import RtmonError
from rtmon.stream.files.base import Request, explained
from rtmon.stream.files.wfdb import WfdbRecording
from rtmon.stream.recording import Recording
from rtmon.stream.source import SourceOptions


def open_recording(path: str | Path, options: SourceOptions) -> Recording:
    """Opens a file of any known format."""
    path = Path(path)
    with explained(path):
        for header in (Path(f"{path}.hea"), path.parent / f"{path.stem}.hea"):
            if header.is_file():
                return WfdbRecording(Request(header, options))
    raise RtmonError(f"there is no file or WFDB record {path}: check the path")
