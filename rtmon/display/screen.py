"""Whether a window can open. Where it cannot, Qt aborts the process that tries, so a child process tries first."""

import os
import re
import subprocess
import sys
from importlib.util import find_spec

PROBE_TIMEOUT_S = 30
_PROBE = "from PySide6.QtWidgets import QApplication; raise SystemExit(not QApplication([]).screens())"
_MISSING_LIBRARY = re.compile(r"(lib[\w+.-]+?)\.so\.?(\d*)[\d.]*: cannot open shared object file")
_ODD_PACKAGES = {"libglib-2.0": "libglib2.0-0", "libgthread-2.0": "libglib2.0-0"}


def why_no_screen() -> str | None:
    """One line with the cause and the cure, or None where a window can open."""
    if not all(find_spec(package) for package in ("PySide6", "pyqtgraph")):
        return 'the window needs the display extra: install it with pip install "rtmon[display]"'
    named = any(os.environ.get(name) for name in ("QT_QPA_PLATFORM", "DISPLAY", "WAYLAND_DISPLAY"))
    if sys.platform not in ("win32", "darwin") and not named:
        return "there is no screen, as neither DISPLAY nor WAYLAND_DISPLAY is set: run on a desktop, or over ssh -X"
    try:
        child = subprocess.run(
            [sys.executable, "-P", "-c", _PROBE],
            env=os.environ | {"QT_DEBUG_PLUGINS": "1", "QT_FORCE_STDERR_LOGGING": "1", "LC_MESSAGES": "C"},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=PROBE_TIMEOUT_S,
        )
    except subprocess.TimeoutExpired:
        return f"the screen did not answer in {PROBE_TIMEOUT_S} s: check DISPLAY"
    except OSError as error:
        return f"cannot start Python to try the screen: {error.strerror}; check {sys.executable}"
    return _explain(child.stderr.decode(errors="replace")) if child.returncode else None


def _explain(log: str) -> str:
    # Qt blames the xcb cursor library for every failure of xcb, so only the loader's own words are believed.
    if "could not connect to display" in log:
        return f"the screen {os.environ.get('DISPLAY', '')!r} does not answer: check DISPLAY, or run on a desktop"
    if missing := _MISSING_LIBRARY.search(log):
        library, version = missing.groups()
        package = _ODD_PACKAGES.get(library) or f"{library}{'-' if library[-1].isdigit() else ''}{version}".lower()
        return f"Qt needs the library {library}: install it, on Debian or Ubuntu with sudo apt install {package}"
    if platform := re.search(r'Could not (?:find|load) the Qt platform plugin "([^"]*)"', log):
        return f"Qt cannot start its platform {platform[1]!r}: check QT_QPA_PLATFORM and the desktop session"
    last = log.strip().rpartition("\n")[2].strip()
    return f'Qt cannot start ({last!r}): reinstall it with pip install --force-reinstall "rtmon[display]"'
