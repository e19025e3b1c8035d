import binascii
import struct
from types import SimpleNamespace

import numpy as np
import pytest

from rtmon.stream.files import open_recording
from rtmon.stream.source import SourceOptions


@pytest.fixture(scope="session")
def read():
    """`read(path, **options)` gives a whole recording, with NaN in its gaps."""

    def whole(path, first=0, **options):
        recording = open_recording(path, SourceOptions(**options))
        parts, end = [np.empty((0, len(recording.leads)))], first
        for row, block in recording.blocks(first):
            assert row >= end and 0 < block.size <= 1 << 17 and block.dtype == np.float64
            parts += [np.full((row - end, block.shape[1]), np.nan), block]
            end = row + len(block)
        return SimpleNamespace(**vars(recording), mv=np.concatenate(parts))

    return whole


@pytest.fixture(scope="session")
def wave():
    """`wave(rows, leads)` gives mV in steps of 1 µV, the same each time."""
    return lambda rows, leads=2: np.random.default_rng(rows).integers(-1900, 1900, (rows, leads)) / 1000


@pytest.fixture(scope="session")
def ishne():
    """`ishne(counts, stated)` gives a file of leads II and V5 at 200 Hz, with 2.5 µV and 1 µV a count."""

    def file(counts, stated):
        header = bytearray(522) + b"a comment"
        struct.pack_into("<4i", header, 10, 9, stated, 522, 531)
        struct.pack_into("<3h", header, 156, 2, 6, 15)
        struct.pack_into("<2h", header, 206, 2500, 1000)
        struct.pack_into("<h", header, 272, 200)
        struct.pack_into("<8sH", header, 0, b"ISHNE1.0", binascii.crc_hqx(header[10:], 0xFFFF))
        return bytes(header) + np.asarray(counts, "<i2").tobytes()

    return file
