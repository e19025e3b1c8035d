"""Joins sources, monitors and sinks. The wall clock and the threads are here, and nowhere in the monitor."""

from rtmon.bed.bed import Bed
from rtmon.bed.plan import Plan
from rtmon.bed.ward import Ward

__all__ = ["Bed", "Plan", "Ward"]
