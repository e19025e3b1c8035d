"""Devices on a serial port."""

from rtmon.stream.serial.source import open_serial

__all__ = ["open_serial"]
