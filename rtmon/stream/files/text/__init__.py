"""CSV, TSV and other text, as instruments, apps and spreadsheets write it."""

from rtmon.stream.files.base import Request
from rtmon.stream.recording import Recording


def open_file(request: Request) -> Recording:
    from rtmon.stream.files.text.reader import TextRecording  # with numba, which other formats do without

    return TextRecording(request)
