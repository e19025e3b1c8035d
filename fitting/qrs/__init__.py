"""Fits the networks of the default QRS method."""
