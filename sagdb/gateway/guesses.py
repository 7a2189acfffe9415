"""The limit on guessing links.

A whole hospital may share one address. So the limit is soon over, a dead link counts once however often it is opened,
and a link that has worked before is never held back.
"""

from limits import RateLimitItemPerSecond
from limits.storage import MemoryStorage
from limits.strategies import MovingWindowRateLimiter

SECONDS = 60
_BY_CLIENT = RateLimitItemPerSecond(20, SECONDS, namespace="client")
_BY_LINK = RateLimitItemPerSecond(1, SECONDS, namespace="link")


class Guesses:
    """A link is given as its token's hash."""

    def __init__(self) -> None:
        self._limiter = MovingWindowRateLimiter(MemoryStorage())
        self._good: set[bytes] = set()

    def allowed(self, client: str, link: bytes) -> bool:
        return link in self._good or self._limiter.test(_BY_CLIENT, client)

    def succeeded(self, link: bytes) -> None:
        self._good.add(link)

    def failed(self, client: str, link: bytes) -> None:
        self._good.discard(link)
        if self._limiter.hit(_BY_LINK, client, link.hex()):
            self._limiter.hit(_BY_CLIENT, client)
