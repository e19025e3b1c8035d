"""What the monitor tells the world: frozen, typed records, in one module a subject. docs/events.md lists them."""

from rtmon.events.base import Event

__all__ = ["Event"]
