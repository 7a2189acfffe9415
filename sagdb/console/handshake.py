"""Logging in to PostgreSQL so that a failure can be told by its SQLSTATE, in whatever language the server speaks.

libpq gives no SQLSTATE for a failed login, but it prints one if its messages are made verbose before the server
answers. psycopg has no call for that, so this module calls libpq itself.
"""

import ctypes
import re
import selectors
import sys
import time
from functools import cache
from typing import Any

import psycopg
from psycopg import pq

_VERBOSE = 2
_SQLSTATE = re.compile(r":  ([0-9][0-9A-Z]{4}|[FHPX][0VX][0-9A-Z]{3}): ")


class LoginFailure(psycopg.OperationalError):
    def __init__(self, text: str, codes: list[str], asked_for_password: bool) -> None:
        super().__init__(text)
        self.codes = codes
        """The server's SQLSTATE for each try that it refused. libpq may try with TLS and then without."""
        self.asked_for_password = asked_for_password


@cache
def _set_verbosity() -> Any:
    """PQsetErrorVerbosity of the very libpq that psycopg uses, or None where it cannot be found, as on Windows."""
    module = sys.modules[pq.PGconn.__module__]
    try:
        library = module.impl.pq if pq.__impl__ == "python" else ctypes.CDLL(module.__file__)
        return ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p, ctypes.c_int)(("PQsetErrorVerbosity", library))
    except (AttributeError, OSError):
        return None


def gives_sqlstates() -> bool:
    return _set_verbosity() is not None


def log_in(address: str, seconds: float) -> pq.abc.PGconn:
    """libpq's connection, ready for psycopg to use."""
    pgconn: Any = pq.PGconn.connect_start(address.encode())
    if gives_sqlstates():
        _set_verbosity()(pgconn.pgconn_ptr, _VERBOSE)
    state, asked, deadline = pq.PollingStatus.WRITING, False, time.monotonic() + seconds
    while pgconn.status != pq.ConnStatus.BAD and state != pq.PollingStatus.FAILED:
        with selectors.DefaultSelector() as selector:
            reading = state == pq.PollingStatus.READING
            selector.register(pgconn.socket, selectors.EVENT_READ if reading else selectors.EVENT_WRITE)
            if not selector.select(deadline - time.monotonic()):
                pgconn.finish()
                raise LoginFailure("the server did not answer in time", [], asked)
        state = pgconn.connect_poll()
        # libpq forgets this when it tries again without TLS.
        asked |= pgconn.used_password
        if state == pq.PollingStatus.OK:
            pgconn.nonblocking = 1
            connected: pq.abc.PGconn = pgconn
            return connected
    text = pgconn.error_message.decode(errors="replace")
    pgconn.finish()
    raise LoginFailure(text, _SQLSTATE.findall(text), asked)


def options_in_force(address: str) -> dict[str, str]:
    """What libpq takes from a connection string, a service file and the environment. It connects nowhere."""
    # libpq gathers the options first, and gives up on this one before it opens a socket.
    pgconn = pq.PGconn.connect_start(f"{address} target_session_attrs=none".encode())
    found = {option.keyword.decode(): option.val.decode() for option in pgconn.info if option.val}
    problem = pgconn.error_message.decode(errors="replace")
    pgconn.finish()
    if "target_session_attrs" not in problem:
        raise psycopg.OperationalError(problem)
    return found
