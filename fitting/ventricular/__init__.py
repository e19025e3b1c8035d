"""Fits the network that finds ventricular tachycardia and fibrillation."""
