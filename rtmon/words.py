"""Text and times as people read them."""


def printable(text: str) -> str:
    """Text that cannot break a line, drive a terminal or spoil an XML file: what could is written as an escape."""
    return text if text.isprintable() else "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def clock(seconds: float) -> str:
    minutes, second = divmod(int(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{second:02}"
