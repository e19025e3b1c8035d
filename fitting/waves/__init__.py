"""Fits the network that finds wave boundaries."""
