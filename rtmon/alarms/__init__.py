"""Alarm rules, and the state machine that they drive."""
