"""The worker's log, as text or as one JSON object a line."""

import json
import logging
from datetime import UTC, datetime

# Only these are ever written beside the message, so that no key or error text slips in.
_FIELDS = ("duty", "cause", "entry", "port", "decided")


class _Formatter(logging.Formatter):
    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        moment = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        level, message = record.levelname.lower(), record.getMessage()
        fields = {name: getattr(record, name) for name in _FIELDS if hasattr(record, name)}
        if self._as_json:
            return json.dumps({"time": moment, "level": level, "message": message, **fields})
        return " ".join([moment, level, message, *(f"{name}={value}" for name, value in fields.items())])


def log_to_stderr(as_json: bool) -> logging.Logger:
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter(as_json))
    logger = logging.getLogger("sagdb.worker")
    logger.handlers, logger.propagate = [handler], False
    logger.setLevel(logging.INFO)
    return logger
