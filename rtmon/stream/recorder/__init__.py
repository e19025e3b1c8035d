"""Keeps a bed's raw samples as WFDB, with its events, settings and actions. docs/recording.md describes the files."""

from rtmon.stream.recorder.folder import RecordingFolder
from rtmon.stream.recorder.sink import Recorder

__all__ = ["Recorder", "RecordingFolder"]
