import sys

import pytest

from rtmon.display import screen

LOADER = "cannot open shared object file: No such file or directory"


def test_offscreen_is_a_screen(monkeypatch):
    monkeypatch.setenv("QT_QPA_PLATFORM", "offscreen")
    assert screen.why_no_screen() is None


def test_a_platform_that_aborts_qt_is_named(monkeypatch):
    monkeypatch.setenv("QT_QPA_PLATFORM", "hologram")
    assert "'hologram': check QT_QPA_PLATFORM" in screen.why_no_screen()


@pytest.mark.skipif(sys.platform in ("win32", "darwin"), reason="these always have a screen")
def test_no_desktop(monkeypatch):
    for name in ("QT_QPA_PLATFORM", "DISPLAY", "WAYLAND_DISPLAY"):
        monkeypatch.delenv(name, raising=False)
    assert "there is no screen" in screen.why_no_screen()


def test_the_missing_extra_comes_with_its_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyqtgraph", None)
    assert 'pip install "rtmon[display]"' in screen.why_no_screen()


@pytest.mark.parametrize(
    ("log", "cure"),
    [
        (f"ImportError: libEGL.so.1: {LOADER}", "apt install libegl1"),
        (f"Cannot load library /qt/libqxcb.so: (libxcb-cursor.so.0: {LOADER})", "apt install libxcb-cursor0"),
        (f"Cannot load library /qt/libqxcb.so: libxkbcommon-x11.so.0: {LOADER}", "apt install libxkbcommon-x11-0"),
        ("could not connect to display :9\nxcb-cursor0 or libxcb-cursor0 is needed", "run on a desktop"),
    ],
)
def test_a_failure_of_qt_gets_its_own_cure(monkeypatch, log, cure):
    monkeypatch.setenv("QT_QPA_PLATFORM", "offscreen")
    monkeypatch.setattr(screen, "_PROBE", f"raise SystemExit({log!r})")
    assert screen.why_no_screen().endswith(cure)
