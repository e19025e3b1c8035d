"""The programs whose files need more than their headings say."""

import json
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from rtmon.stream.channels import COUNTS, Channel
from rtmon.stream.files.text.headings import Headings, read_headings
from rtmon.stream.files.text.layout import Layout

_OPENBCI_CHANNELS = (16, 8, 4)


def describe(lines: Sequence[str], layout: Layout) -> Headings:
    above = lines[: layout.first]
    for line in above:
        if re.match(r'#\s*\{".*"sampling rate"', line):
            with suppress(ValueError, LookupError, TypeError, AttributeError, OverflowError, RecursionError):
                return _open_signals(json.loads(line.lstrip("# ")))
    headings = read_headings(lines, layout)
    return _openbci(above, layout, headings) if any(line.startswith("%OpenBCI") for line in above) else headings


def _open_signals(header: dict[str, Any]) -> Headings:
    """Each device has columns of its own, of which those in `label` are sensors. Unless converted, they are counts."""
    devices = sorted(header.values(), key=lambda device: device.get("position", 0))
    channels = []
    for device in devices:
        sensors = dict(zip(device["label"], device["sensor"], strict=False))
        for name in map(str, device["column"]):
            sensor = str(sensors.get(name, "")).upper()
            if "ECG" in sensor:
                channels.append(Channel(name, "mV" if device.get("convertedValues") else COUNTS, ecg=True))
            elif sensor in ("RAW", "CUSTOM") and not any("ECG" in str(each) for each in sensors.values()):
                channels.append(Channel(name, None if device.get("convertedValues") else COUNTS))
            else:
                channels.append(Channel(name, ecg=False))
    return Headings(channels, float(devices[0]["sampling rate"]))


def _openbci(above: Sequence[str], layout: Layout, headings: Headings) -> Headings:
    """A sample number, the EXG channels in µV, and then others. Its times are the host's, and come in bursts."""
    channels = list(headings.channels)
    count = sum(channel.name.startswith("EXG") for channel in channels)
    if not count:  # before version 5 the columns had no names
        stated = re.search(r"Number of channels = (\d{1,3})", "".join(above))
        count = int(stated[1]) if stated else next((n for n in _OPENBCI_CHANNELS if n < len(layout.dense)), 0)
        names = ["Sample Index", *(f"EXG Channel {n}" for n in range(count))]
        channels = [Channel(names[n] if n <= count else f"Other {n - count}") for n in range(len(channels))]
    described = [
        replace(channel, units="uV", ecg=True) if 1 <= n <= count else replace(channel, ecg=False)
        for n, channel in enumerate(channels)
    ]
    return Headings(described, headings.fs)
