"""Limits on failed logins."""

from limits import RateLimitItem, RateLimitItemPerMinute
from limits.storage import MemoryStorage
from limits.strategies import MovingWindowRateLimiter

from sagdb.console.credentials import NAME_BYTES

MINUTES = 15
# One client's share of a role's limit is small, so that it cannot lock the role out for others.
BY_PAIR = RateLimitItemPerMinute(5, MINUTES, namespace="pair")
BY_CLIENT = RateLimitItemPerMinute(20, MINUTES, namespace="client")
BY_ROLE = RateLimitItemPerMinute(30, MINUTES, namespace="role")


class Attempts:
    def __init__(self) -> None:
        self._limiter = MovingWindowRateLimiter(MemoryStorage())
        self._known: set[tuple[str, str]] = set()

    def _limits(self, role: str, client: str) -> list[tuple[RateLimitItem, str]]:
        name = role.encode()[: NAME_BYTES + 1].hex()
        pair = (BY_PAIR, f"{name} {client}")
        # Others' failures do not shut a role out of an address from which it has logged in.
        return [pair] if (role, client) in self._known else [pair, (BY_CLIENT, client), (BY_ROLE, name)]

    def allowed(self, role: str, client: str) -> bool:
        return all(self._limiter.test(limit, key) for limit, key in self._limits(role, client))

    def failed(self, role: str, client: str) -> None:
        for limit, key in self._limits(role, client):
            self._limiter.hit(limit, key)

    def succeeded(self, role: str, client: str) -> None:
        self._known.add((role, client))
        for limit, key in self._limits(role, client):
            self._limiter.clear(limit, key)
