from collections import Counter

import pytest


@pytest.fixture
def decode():
    """`decode(decoder, *reads)` gives the packets, and what was dropped."""

    def run(decoder, *reads):
        dropped = Counter()
        feed = decoder(lambda cause, count=1, detail="": dropped.update({cause: count}))
        return [packet for data in reads for packet in feed(data)], +dropped

    return run
