"""The trainer of the ischemia network. docs/training.md describes it."""
