"""`rtmon watch`."""

from collections.abc import Sequence

from rtmon.cli.monitoring import Monitoring
from rtmon.cli.options import Shared
from rtmon.cli.status import Announcer, status_lines
from rtmon.errors import UsageError
from rtmon.stream.source import Source


def watch(shared: Shared, texts: Sequence[str]) -> int:
    if not texts:
        raise UsageError("there is no source to watch: name a file, a port or a topic, or try rtmon watch sim:normal")
    monitoring = Monitoring(shared)
    return watch_sources(monitoring, [monitoring.open(text) for text in texts])


def watch_sources(monitoring: Monitoring, sources: Sequence[Source]) -> int:
    with monitoring:
        monitoring.warm_up(sources)
        ward = monitoring.ward(sources, lambda bed, source: [Announcer(monitoring.terminal, bed, source)])
        with monitoring.terminal.moving(lambda: status_lines(ward.beds)):
            monitoring.run(ward)
        monitoring.sum_up(ward)
    return monitoring.exit_status()
