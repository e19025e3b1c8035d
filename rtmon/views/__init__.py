"""Frozen snapshots of the analyses, for panels and reports. Any thread may read them."""
