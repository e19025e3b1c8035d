"""A small server beside the ward, which no client can hold up or overfill."""

import selectors
import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

MOST_CLIENTS = 16
PATIENCE_S = 5.0  # with a client that is silent


@contextmanager
def serving(listener: socket.socket, answer: Callable[[socket.socket], object]) -> Iterator[None]:
    """Gives each client to `answer`, on a thread of its own. It closes the listener at the end."""
    ours, theirs = socket.socketpair()
    thread = threading.Thread(target=_accept, args=(listener, theirs, answer), name="rtmon-server", daemon=True)
    with listener, ours, theirs:
        listener.setblocking(False)
        thread.start()
        try:
            yield
        finally:
            ours.send(b".")
            thread.join()


def _accept(listener: socket.socket, ending: socket.socket, answer: Callable[[socket.socket], object]) -> None:
    room = threading.Semaphore(MOST_CLIENTS)

    def serve(client: socket.socket) -> None:
        try:
            with client, suppress(OSError):
                client.settimeout(PATIENCE_S)
                answer(client)
        finally:
            room.release()

    with selectors.DefaultSelector() as selector:
        selector.register(listener, selectors.EVENT_READ)
        selector.register(ending, selectors.EVENT_READ)
        while all(key.fileobj is listener for key, _ in selector.select()):
            with suppress(OSError):
                client, _ = listener.accept()
                if room.acquire(blocking=False):
                    threading.Thread(target=serve, args=(client,), name="rtmon-client", daemon=True).start()
                else:
                    client.close()
