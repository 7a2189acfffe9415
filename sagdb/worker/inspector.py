"""The duties that look at the installation, and at whether accesses arrive, for /health and the metrics."""

import logging

from sagdb.db import cycles, settings
from sagdb.db.session import Session
from sagdb.installation import arrivals, comparison
from sagdb.worker.duties import Duty
from sagdb.worker.monitor import Monitor

log = logging.getLogger("sagdb.worker")

EVERY_SECONDS = 5.0


def comparing(monitor: Monitor) -> Duty:
    """It runs apart, because on a large catalog a comparison can take longer than a request may wait."""
    was_faulty = False

    def compare(conn: Session) -> None:
        nonlocal was_faulty
        found = comparison.present_faults(conn)
        faults, cautions = ([f["detail"] for f in found if f["status"] == status] for status in ("fail", "warn"))
        monitor.observe_installation(faults, cautions)
        if faults and not was_faulty:
            log.error("the installation is faulty; run `sagdb doctor`")
        was_faulty = bool(faults)

    return Duty("comparison", EVERY_SECONDS, 0.5, 0.5, task=compare, vital="cannot check the installation", apart=30)


def checking_arrivals(monitor: Monitor) -> Duty:
    def check(conn: Session) -> None:
        if settings.latest_version(conn):
            config = settings.load(conn)
            ways, missing = arrivals.ways_in(conn, config), arrivals.missing_days(conn, config)
            monitor.observe_arrivals(ways, len(missing), cycles.is_close_overdue(conn))
            stopped = [silence.detail for silence in arrivals.silences(ways, []) if silence.status == "fail"]
            monitor.observe_problem("silence", "; ".join(stopped) or None)

    return Duty("arrivals", EVERY_SECONDS, task=check, apart=30)
