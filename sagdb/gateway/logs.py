"""A log that holds no token, and nothing that anyone typed."""

import logging
import re
import traceback

import psycopg

from sagdb.db.connection import describe, kind_of
from sagdb.errors import SagdbError

log = logging.getLogger("sagdb.gateway")

_TOKEN = re.compile(r"(?<=/reply/)\S+|[\w-]{32,}")


def withhold(record: logging.LogRecord) -> bool:
    """A filter. Waitress and Flask name a request's path when it fails, and an error's message can quote anything."""
    record.msg, record.args = _TOKEN.sub("(withheld)", record.getMessage()), ()
    if record.exc_info and (error := record.exc_info[1]):
        record.msg += f": {kind_of(error)}\n{''.join(traceback.format_tb(error.__traceback__)).rstrip()}"
    record.exc_info = record.exc_text = None
    return True


def failed(what: str, error: Exception) -> None:
    """Log an error, with its message only if that is about the database's state and not about a request."""
    if isinstance(error, psycopg.OperationalError | psycopg.errors.InsufficientPrivilege):
        log.warning("%s: %s", what, describe(error))
    elif isinstance(error, SagdbError):
        log.warning("%s: %s", what, error)
    else:
        log.error("%s", what, exc_info=error)
