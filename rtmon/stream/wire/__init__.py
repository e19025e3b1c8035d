"""Wire formats, without I/O: bytes in and packets out, and the reverse. docs/wire-format.md specifies them."""
