"""Every random choice is a keyed hash of the cycle's secret, so that it can be replayed.

Stored cycles are verified against these functions: their results must never change.
"""

import hashlib
import hmac


def commitment(secret: bytes) -> str:
    """What is published of a secret while its cycle runs."""
    return hashlib.sha256(secret).hexdigest()


def uniform(secret: bytes, purpose: str, actor: str, subject: str) -> float:
    """A number in [0, 1) for one purpose and one alert. No key can hold a NUL, so NUL separates them."""
    digest = hmac.digest(secret, f"{purpose}\0{actor}\0{subject}".encode(), "sha256")
    return (int.from_bytes(digest[:8], "big") >> 11) / 2**53
