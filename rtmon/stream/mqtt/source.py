"""A topic, or every topic that a wildcard matches, as a source."""

import asyncio
import time
from collections.abc import Callable
from typing import Self

import aiomqtt

from rtmon.stream.live.link import SETTLE_EVERY_S, LiveSource, printable
from rtmon.stream.mqtt.address import MqttAddress, explain
from rtmon.stream.mqtt.topic import TopicSender
from rtmon.stream.source import Source, SourceOptions

CONNECTING_GRACE_S = 0.5


def open_mqtt(text: str, options: SourceOptions) -> Source:
    return MqttSource(MqttAddress.parse(text), options)


class MqttSource(LiveSource):
    """A bed is named by its topic. A topic counts as a bed only once it has sent a usable signal."""

    def __init__(self, address: MqttAddress, options: SourceOptions) -> None:
        super().__init__(str(address), options)
        self.has_many_beds = address.has_wildcard
        if not address.has_wildcard:
            self.bed = address.topic
        self._address = address
        self._beds: dict[str, TopicSender] = {}
        self._strays: dict[str, TopicSender] = {}  # topics that are not beds yet, oldest first
        self._drop = self._dropper(self.name)
        self._tasks: list[asyncio.Task[None]] = []
        self._connecting = self._closing = False

    async def __aenter__(self) -> Self:
        await super().__aenter__()
        self._tasks = [asyncio.create_task(work) for work in (self._stay_connected(), self._settle())]
        for task in self._tasks:
            task.add_done_callback(lambda done: self._outbox.close(None if done.cancelled() else done.exception()))
        return self

    async def __aexit__(self, *error: object) -> None:
        self._closing = True  # the client can turn a cancellation into an error of its own
        self._outbox.close()
        if self._connecting:  # cancelled now, the client would go on to connect, and never close its socket
            await asyncio.wait(self._tasks[:1], timeout=CONNECTING_GRACE_S)
        for task in self._tasks:
            task.cancel()
        await asyncio.wait(self._tasks)

    async def _stay_connected(self) -> None:
        while not self._closing:
            try:
                await self._listen()
            except (aiomqtt.MqttError, OSError) as error:
                self._connecting = False
                for sender in self._beds.values():
                    self._outbox.put(sender.interrupt())
                if not self._closing:
                    await asyncio.sleep(self._note_failure(explain(error)))

    async def _listen(self) -> None:
        self._connecting = True
        async with self._address.client(queue_type=_handing_to(self._receive)) as client:
            self._connecting = False
            if self._closing:
                return
            if any(getattr(code, "is_failure", False) for code in await client.subscribe(self._address.topic)):
                raise aiomqtt.MqttError("the broker does not allow this topic: check its access list")
            self._note_connected()
            await anext(client.messages)  # nothing is queued, so this ends only with the connection

    async def _settle(self) -> None:
        while True:
            await asyncio.sleep(SETTLE_EVERY_S)
            now = time.monotonic()
            self._outbox.put([chunk for sender in self._beds.values() for chunk in sender.settle(now)])

    def _receive(self, message: aiomqtt.Message) -> None:
        topic, now = message.topic.value, time.monotonic()
        if message.retain:
            self._drop("retained")
        elif bed := self._beds.get(topic):
            self._outbox.put(bed.receive(message.payload, now))
        elif len(self._beds) >= self._address.beds:
            self._drop("too_many_beds", 1, f"{topic} is past the limit of {self._address.beds} beds: raise ?beds=")
        else:
            self._outbox.put((stray := self._stray(topic)).receive(message.payload, now))
            if stray.run:
                self._beds[topic] = self._strays.pop(topic)

    def _stray(self, topic: str) -> TopicSender:
        if topic not in self._strays:
            name = printable(topic)
            if crowded := len(self._strays) >= self._address.beds:
                del self._strays[next(iter(self._strays))]
            self._strays[topic] = TopicSender(name, self.options, self._dropper(name, quiet_at_first=crowded))
        return self._strays[topic]


def _handing_to(receive: Callable[[aiomqtt.Message], None]) -> type[asyncio.Queue[aiomqtt.Message]]:
    """Stands in for the client's one unbounded queue: each message goes to its bed the moment that it is read."""

    class Direct(asyncio.Queue[aiomqtt.Message]):
        def put_nowait(self, item: aiomqtt.Message) -> None:
            receive(item)

    return Direct
