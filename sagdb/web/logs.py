"""Keeping requests' addresses, tokens and errors' messages out of a service's log."""

import logging
import re
import traceback

from flask import Flask

from sagdb.db.connection import kind_of

# Waitress and Flask name a request's path when it fails. It can hold a patient's key, or a link's token.
_PRIVATE = re.compile(r"(?s)(?:(?<=Exception on )|(?<=while serving ))(?!\S*/reply/)/.*|(?<=/reply/)\S+|[\w-]{32,}")


def withhold(record: logging.LogRecord) -> bool:
    """A filter. An error's message can quote anything, so only its kind and its place in the code are kept."""
    record.msg, record.args = _PRIVATE.sub("(withheld)", record.getMessage()), ()
    if record.exc_info and (error := record.exc_info[1]):
        record.msg += f": {kind_of(error)}\n{''.join(traceback.format_tb(error.__traceback__)).rstrip()}"
    record.exc_info = record.exc_text = None
    return True


def keep_private(app: Flask) -> None:
    for logger in (app.logger, logging.getLogger("waitress")):
        logger.addFilter(withhold)
