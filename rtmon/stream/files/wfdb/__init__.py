"""WFDB records, read in blocks. The wfdb package takes seconds to import, and cannot read a record that was cut."""

from rtmon.stream.files.wfdb.record import WfdbRecording

__all__ = ["WfdbRecording"]
