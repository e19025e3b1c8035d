"""Fits the perceptrons that label beats."""
