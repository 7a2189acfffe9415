"""Checking the JWT of a CDS Hooks call. Nothing in a token says where its key comes from."""

import hashlib
import json
import time
from collections.abc import Iterable
from datetime import UTC, datetime
from typing import NamedTuple

import jwt

from sagdb.errors import SagdbError
from sagdb.gateway.keys import ALGORITHMS, Keys, public_key

# The seconds by which an EHR's clock may be ahead. Expiry has no such leeway.
_AHEAD = 60


class Refused(Exception):
    """Its message is for the log, and holds nothing of the token."""


class Unverifiable(Refused):
    """The token may be sound, but its issuer's keys are not to be had."""


class Pass(NamedTuple):
    issuer: str
    digest: bytes
    """Of the issuer and `jti`. The caller must see that it is used once."""
    expires_at: datetime


def read_issuers(given: Iterable[str]) -> dict[str, Keys]:
    found: dict[str, Keys] = {}
    for issuer, _, source in (each.partition("=") for each in given):
        if not issuer or not source or issuer in found:
            raise SagdbError("--cds-issuer takes ISS=KEYS, once for each issuer; KEYS is a JWKS file or its https URL")
        found[issuer] = Keys(source)
    return found


def verify(issuers: dict[str, Keys], token: str, url: str | list[str]) -> Pass:
    """The token's `aud` must name `url`, or one of them."""
    asked_at = time.monotonic()
    try:
        header, issuer = jwt.get_unverified_header(token), jwt.decode(token, options={"verify_signature": False})["iss"]
        algorithm = header["alg"]
        if issuer not in issuers or algorithm not in ALGORITHMS:
            raise Refused("its issuer is not configured, or its algorithm is not allowed")
        for key in issuers[issuer].named(header["kid"]):
            if public := public_key(key, algorithm):
                required = ["exp", "iat", "jti", "aud"]
                claims = jwt.decode(token, public, [algorithm], {"require": required}, audience=url, leeway=_AHEAD)
                if not {type(claims["exp"]), type(claims["iat"])} <= {int, float}:
                    raise Refused("its exp or iat is not a number")
                expires_at = datetime.fromtimestamp(claims["exp"], UTC)
                if expires_at <= datetime.now(UTC) or not claims["jti"]:
                    raise Refused("it has expired, or its jti is empty")
                return Pass(issuer, hashlib.sha256(json.dumps([issuer, claims["jti"]]).encode()).digest(), expires_at)
    except (jwt.PyJWTError, LookupError, TypeError, ValueError, OverflowError, OSError, RecursionError) as error:
        raise Refused(type(error).__name__) from None
    if doubt := issuers[issuer].doubt(asked_at):
        raise Unverifiable(f"the keys of {issuer} {doubt}")
    raise Refused("its issuer has no such key")
