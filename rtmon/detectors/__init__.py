"""Signal in, events out."""
