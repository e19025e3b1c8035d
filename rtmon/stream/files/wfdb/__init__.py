"""WFDB records, read in blocks. The wfdb package takes seconds to import, and cannot read a record that was cut."""

from rtmon.stream.files.wfdb.record import WfdbRecording as open_file

__all__ = ["open_file"]
