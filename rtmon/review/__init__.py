"""Hierarchical clustering of a stretch of beats. docs/clustering.md describes it."""
