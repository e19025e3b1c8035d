"""Finds the baud and the protocol of an open port, by listening."""

import time
from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple

import serial

from rtmon.stream.serial.address import SerialAddress
from rtmon.stream.serial.ports import read, set_baud
from rtmon.stream.wire.packet import Packet
from rtmon.stream.wire.protocols import PROTOCOLS, SerialProtocol

BAUDS = (115200, 9600, 57600, 3000000, 38400, 19200, 230400, 250000, 460800, 500000, 921600, 1000000, 2000000)
BOOT_S = 2.5  # opening its port resets an Arduino
LISTEN_S = 0.4  # at each baud, from the first byte
LONGEST_PAUSE_S = 1.1  # before that byte
CONVINCING_ROWS = 8  # of a protocol with no checksum
MOST_HEARD_BYTES = 1 << 18

Heard = list[tuple[float, bytes]]  # each read, and its time


class Found(NamedTuple):
    protocol: SerialProtocol
    baud: int
    heard: Heard  # what it was recognised by, so that this is not lost


class NotFoundError(OSError):
    """The port is open, but nothing that it sends is understood."""


def first_baud(address: SerialAddress) -> int:
    return address.baud or (PROTOCOLS[address.protocol].baud if address.protocol else BAUDS[0])


def identify(port: serial.Serial, address: SerialAddress, stopped: Callable[[], bool] = bool) -> Found:
    """Takes what the address says on trust, starts the board, and searches for the rest."""
    if address.protocol and address.is_complete:
        port.write(PROTOCOLS[address.protocol].start)
        return Found(PROTOCOLS[address.protocol], port.baudrate, [])
    protocols = [PROTOCOLS[address.protocol]] if address.protocol else list(PROTOCOLS.values())
    set_baud(port, first := first_baud(address))
    heard = _await_bytes(port, protocols, stopped)
    others = [] if address.baud else [baud for baud in BAUDS if baud != first]
    for baud in (first, *others, first):  # the first again, as a board may pause after its greeting
        if not stopped() and set_baud(port, baud) and (found := _listen(port, protocols, heard)):
            return found
        heard = []
    spoken = address.protocol or f"any of {', '.join(PROTOCOLS)}"
    raise NotFoundError(f"what it sends is not {spoken} at {address.baud or 'any usual'} baud: check protocol and baud")


def _await_bytes(port: serial.Serial, protocols: Sequence[SerialProtocol], stopped: Callable[[], bool]) -> Heard:
    """Only a device that stays silent is written to, and only with the start command of a board of that baud."""
    start = b"".join(each.start for each in protocols if each.baud == port.baudrate)
    quiet: Heard = []
    for command in dict.fromkeys((b"", start)):
        port.write(command)
        until = time.monotonic() + BOOT_S
        while time.monotonic() < until and not stopped():
            if data := read(port):
                return [*quiet, (time.monotonic(), data)]
            quiet = [(time.monotonic(), b"")]
    raise NotFoundError("the device sends nothing: check that it is switched on and streaming")


def _listen(port: serial.Serial, protocols: Sequence[SerialProtocol], heard: Heard) -> Found | None:
    trials = [_Trial(protocol) for protocol in protocols]
    until, size, tried = time.monotonic() + LONGEST_PAUSE_S, 0, 0
    while True:
        for then, data in heard[tried:]:
            if data and not size:
                until = then + LISTEN_S
            size += len(data)
            for trial in trials:
                if trial.convinced_by(data):
                    return Found(trial.protocol, port.baudrate, heard)
        if time.monotonic() > until or size > MOST_HEARD_BYTES:
            return None
        tried, data = len(heard), read(port)
        heard.append((time.monotonic(), data))


class _Trial:
    def __init__(self, protocol: SerialProtocol) -> None:
        self.protocol = protocol
        self._dropped: Counter[str] = Counter()
        self._decode = protocol.decoder(lambda cause, count=1, detail="": self._dropped.update({cause: count}))
        self._rows = 0

    def convinced_by(self, data: bytes) -> bool:
        packets: list[Packet] = self._decode(data)
        self._rows += sum(len(packet.samples) for packet in packets)
        checksummed = self._dropped["unsupported"] > 0 or any(packet.index is not None for packet in packets)
        return checksummed or self._rows >= CONVINCING_ROWS + self._dropped["malformed"]
