"""Gives each packet its place in the run, for senders whose counter is short or absent."""

import math
from dataclasses import replace

from rtmon.stream.live.numbering import Placed
from rtmon.stream.wire.packet import Packet

JITTER_S = 0.06  # a shorter loss cannot be told from the delays of a link and a host
HABIT_S = 0.5  # a sender's usual pause is its longest in the last one or two spans of this length
LONG_SILENCE_S = 2.0  # is looked into even before the usual pause is known
SETTLE_S = 0.25  # how long after a silence the backlog is waited for, beyond the usual pause
LONGEST_WAIT_S = 2.0  # a sender that is still catching up by then is taken to have lost nothing
MOST_HELD = 20_000  # packets


class Timed:
    """After a silence it holds the packets for a moment, to see whether the rest were only late.

    If the sender catches up with the host's clock, nothing was lost. What it stays behind by is the gap.
    """

    def __init__(self) -> None:
        self.fs: float | None = None  # the best knowledge of the true rate; without it no gap can be estimated
        self._next = 0
        self._heard: float | None = None
        self._habit_since = 0.0
        self._pauses = [math.inf, 0.0]  # the longest in the last span, and in this one
        self._broken = False
        self._held: list[Packet] = []
        self._held_rows = 0
        self._silence = (0.0, 0.0)  # its start and end
        self._behind = 0.0  # the least that the sender has been behind since, in seconds
        self._gain = (0.0, 0.0)  # when it last caught up by more than jitter, and how far behind it was then

    def interrupt(self) -> None:
        """The link was lost, so that a short counter no longer continues the one before."""
        self._broken = self._heard is not None

    def silence(self, now: float) -> float:
        return 0.0 if self._heard is None else now - self._heard

    def place(self, packet: Packet, now: float) -> list[Placed]:
        if self._heard is None:
            self._heard = self._habit_since = now
            packet = replace(packet, skipped=0)
        heard, self._heard = self._heard, now
        if not self._held and not self._is_silence(now - heard):
            self._note_pause(now - heard, now)
            self._broken = False
            return [self._append(packet)]
        if not self._held:
            self._silence, self._behind, self._held_rows = (heard, now), math.inf, 0
        self._hold(packet, now)
        return self.settle(now)

    def settle(self, now: float) -> list[Placed]:
        """The packets held, once it is clear what was lost before them."""
        if not self._held:
            return []
        usual = self._usual_pause()
        lost = self._behind > (0 if self._broken else JITTER_S + usual / 4)
        catching_up = now - self._gain[0] <= SETTLE_S + usual
        if lost and catching_up and now - self._silence[1] < LONGEST_WAIT_S + usual and len(self._held) < MOST_HELD:
            return []
        return self._release(self._behind if lost and not catching_up else 0.0, now)

    def _is_silence(self, pause: float) -> bool:
        usual = max(self._pauses)
        return self.fs is not None and (self._broken or pause > min(1.25 * usual + JITTER_S, LONG_SILENCE_S))

    def _usual_pause(self) -> float:
        return max(pause for pause in self._pauses if pause < math.inf)

    def _note_pause(self, pause: float, now: float) -> None:
        self._pauses[1] = max(self._pauses[1], pause)
        if now - self._habit_since > HABIT_S:
            self._pauses, self._habit_since = [self._pauses[1], 0.0], now

    def _hold(self, packet: Packet, now: float) -> None:
        assert self.fs is not None
        self._held.append(packet)
        self._held_rows += packet.skipped + len(packet.samples)
        behind = now - self._silence[0] - self._held_rows / self.fs
        if behind < self._gain[1] - JITTER_S or len(self._held) == 1:
            self._gain = now, behind
        self._behind = min(self._behind, behind)

    def _release(self, lost_s: float, now: float) -> list[Placed]:
        assert self.fs is not None
        held, self._held = self._held, []
        wrap = 1 if self._broken else held[0].wrap
        lost = round(lost_s * self.fs / wrap) * wrap
        # Rows that waited in a full buffer come before the loss, and a counter shows where they end.
        cut = next((n for n, packet in enumerate(held) if packet.skipped and wrap > 1), 0)
        if not lost_s and not self._broken and not held[cut].skipped:
            self._note_pause(min(self._silence[1] - self._silence[0], LONG_SILENCE_S), now)
        self._broken = False
        return [self._append(packet, lost if n == cut else 0) for n, packet in enumerate(held)]

    def _append(self, packet: Packet, lost: int = 0) -> Placed:
        row = self._next + packet.skipped + lost
        self._next = row + len(packet.samples)
        return Placed(packet.samples, row, lost > 0 or (packet.skipped > 0 and packet.wrap == 1), by_clock=lost > 0)
