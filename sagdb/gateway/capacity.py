"""How many calls the gateway holds at once.

A call holds a thread while it waits. Each kind of long wait has a limited number of places, and together they leave
threads over for all other calls.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

# The server takes twice as many connections, which must stay under the usual limit of 1,024 open files.
THREADS = 400


class Places:
    def __init__(self, count: int) -> None:
        self._free = threading.Semaphore(count)

    @contextmanager
    def take(self, seconds: float = 0) -> Iterator[bool]:
        """Hold a place for the block. Gives False if none came free within `seconds`."""
        taken = self._free.acquire(timeout=seconds)
        try:
            yield taken
        finally:
            if taken:
                self._free.release()


AWAITING_DECISION = Places(100)
AWAITING_KEYS = Places(200)
IN_DATABASE = Places(8)
"""For hooks, replies and /health. Each client of the gate has a pool of its own."""
