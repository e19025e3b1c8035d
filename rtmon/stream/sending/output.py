"""Where a device's frames go."""

from abc import ABC, abstractmethod
from typing import Self


class Output(ABC):
    """An async context. Like a device, it goes on when nobody listens, and loses what cannot be sent."""

    address = ""  # of the file, port or topic
    source = ""  # what a listener opens, where that is known
    lost = 0  # frames that the link did not take, or not whole

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *error: object) -> None:  # noqa: B027
        """Releases what it holds."""

    @abstractmethod
    async def send(self, frame: bytes) -> None: ...
