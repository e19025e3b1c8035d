"""How a command words its log and its failures."""

import logging
from collections.abc import Sequence

from rtmon.errors import RtmonError, UsageError
from rtmon.words import printable


class MessageFormatter(logging.Formatter):
    """One line each. Only a fault of rtmon's own has a traceback."""

    def formatMessage(self, record: logging.LogRecord) -> str:
        kind = "error" if record.levelno >= logging.ERROR else "warning" if record.levelno >= logging.WARNING else None
        return f"rtmon: {kind}: {printable(record.message)}" if kind else printable(record.message)


def exit_status(errors: Sequence[RtmonError]) -> int:
    if not errors:
        return 0
    return 2 if all(isinstance(error, UsageError) for error in errors) else 1
