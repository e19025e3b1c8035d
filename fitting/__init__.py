"""The commands that make the trained files which ship in the package: `python -m fitting.NAME DATA`."""
