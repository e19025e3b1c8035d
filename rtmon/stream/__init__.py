"""Sources, wire and file formats, and the recorder."""
