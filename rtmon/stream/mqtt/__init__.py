"""Senders behind an MQTT broker."""

from rtmon.stream.mqtt.source import open_mqtt

__all__ = ["open_mqtt"]
