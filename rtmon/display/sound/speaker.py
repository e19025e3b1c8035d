"""Plays the mixer on the sound device, and finds the device again when it is lost."""

import ctypes
import threading
import time
from collections.abc import Generator, Sequence
from contextlib import suppress
from typing import Any, Self

from rtmon.display.sound.mixer import Mixer
from rtmon.display.sound.tones import RATE

PERIOD_MS, PERIODS = 30, 3
CHECK_S, RETRY_S = 0.5, 5.0
SILENT_S = 2.0  # a device that has asked for no samples for so long is lost
NO_DEVICE = "No sound device"
NO_LIBRARY = 'No sound: pip install "rtmon[display]"'
_IGNORE = ctypes.CFUNCTYPE(None)(lambda: None)


class Speaker:
    """`backends` names miniaudio's; the default is all that reach a real device."""

    def __init__(self, mixer: Mixer, backends: Sequence[str] | None = None) -> None:
        self._mixer, self._backends = mixer, backends
        self._why = NO_DEVICE
        self._asked_at = time.monotonic()
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._run, name="rtmon-sound", daemon=True)

    @property
    def trouble(self) -> str | None:
        """Why nothing can be heard."""
        return self._why if time.monotonic() - self._asked_at > SILENT_S else None

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *error: object) -> None:
        self._stop.set()
        self._thread.join(SILENT_S)  # a sound server that hangs must not hold up the end

    def _run(self) -> None:
        try:
            import miniaudio
        except ImportError:
            self._why, self._asked_at = NO_LIBRARY, -SILENT_S
            return
        with suppress(OSError):  # ALSA would print thirty lines for each try
            ctypes.CDLL("libasound.so.2").snd_lib_error_set_handler(_IGNORE)
        while not self._stop.is_set():
            with suppress(miniaudio.MiniaudioError):
                self._play(miniaudio)
            self._asked_at = -SILENT_S
            self._stop.wait(RETRY_S)

    def _play(self, miniaudio: Any) -> None:
        names = self._backends or [each.name for each in miniaudio.Backend if each.name not in ("NULL", "CUSTOM")]
        options = {"callback_periods": PERIODS, "backends": [miniaudio.Backend[name] for name in names]}
        form = miniaudio.SampleFormat.FLOAT32
        with miniaudio.PlaybackDevice(form, 1, RATE, PERIOD_MS, app_name="rtmon", **options) as device:
            samples = self._samples()
            next(samples)
            device.start(samples)
            began = time.monotonic()
            while not self._stop.wait(CHECK_S) and time.monotonic() - max(began, self._asked_at) <= SILENT_S:
                pass

    def _samples(self) -> Generator[bytes, int]:
        count = yield b""
        while True:
            self._asked_at = time.monotonic()
            count = yield self._mixer.take(count).tobytes()
