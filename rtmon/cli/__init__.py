"""The command line. A command imports what it needs when it runs, so that `--help` is quick."""

import io
import logging
import os
import signal
import sys
from collections.abc import Sequence

from rtmon.cli.messages import MessageFormatter, exit_status
from rtmon.errors import RtmonError


def main(arguments: Sequence[str] | None = None) -> None:
    """Exits with 0 when done or told to stop, 1 on a failure, and 2 on wrong usage."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    log = _set_up_output()
    try:
        from rtmon.cli.commands import app

        app(arguments, prog_name="rtmon")
    except KeyboardInterrupt:
        pass
    except SystemExit as ending:
        if ending.code != 130:  # what typer makes of Ctrl-C
            raise
    except RtmonError as error:
        log.error("%s", error)
        sys.exit(exit_status([error]))
    except OSError as error:
        log.error("cannot use %s: %s; check the path and the disk", error.filename or "a file", error.strerror or error)
        sys.exit(1)
    finally:
        _flush_output()


def _set_up_output() -> logging.Logger:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    handler = logging.StreamHandler()
    handler.setFormatter(MessageFormatter())
    logging.basicConfig(handlers=[handler], force=True)
    log = logging.getLogger("rtmon")
    log.setLevel(logging.INFO)
    return log


def _flush_output() -> None:
    """Python would complain at exit of a pipe whose reader has gone."""
    for stream in filter(None, (sys.stdout, sys.stderr)):
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
