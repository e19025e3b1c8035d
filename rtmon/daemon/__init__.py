"""What lets a ward run unattended: its file, its state, its control channel and its health."""
