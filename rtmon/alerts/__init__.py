"""Delivery of events and alarms."""
