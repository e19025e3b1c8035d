"""Typed settings, in one module a section. docs/settings.md lists them."""

from rtmon.settings.loading import Settings

__all__ = ["Settings"]
