"""The sections of the page, and their lines in its summary."""
