"""A log that holds no token, and nothing that anyone typed."""

import logging

import psycopg

from sagdb.db.connection import describe
from sagdb.errors import SagdbError

log = logging.getLogger("sagdb.gateway")


def failed(what: str, error: Exception) -> None:
    """Log an error, with its message only if that is about the database's state and not about a request."""
    if isinstance(error, psycopg.OperationalError | psycopg.errors.InsufficientPrivilege):
        log.warning("%s: %s", what, describe(error))
    elif isinstance(error, SagdbError):
        log.warning("%s: %s", what, error)
    else:
        log.error("%s", what, exc_info=error)
