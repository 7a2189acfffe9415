"""The duty that screens the rows of watches with screen = "later"."""

import math

from psycopg import errors

from sagdb.db import deferred
from sagdb.db.session import Session
from sagdb.worker.duties import Duty

_FIRST_LIMIT, _RETRY_SECONDS = 30.0, 1.0


def screening_later() -> Duty:
    """It runs apart, because a rule may be slow and a warning must not wait, and only when it is called."""
    batches = deferred.Batches()

    def screen(conn: Session) -> bool:
        try:
            # After a batch that is not full it waits for the next call, so that a trickle is screened in batches.
            return batches.size <= (batches.screen_next(conn) or 0)
        except (errors.QueryCanceled, errors.ProgramLimitExceeded):
            batches.shrink()
            raise

    retries = _RETRY_SECONDS, _RETRY_SECONDS
    return Duty("screen_later", math.inf, *retries, math.inf, task=screen, once=deferred.screen_all, apart=_FIRST_LIMIT)
