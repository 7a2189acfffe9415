"""Does it stay as quick with months stored, and on a day ten times the size?"""

import statistics
from collections.abc import Callable, Iterator
from datetime import UTC, datetime, timedelta
from functools import partial

from benchmarks.gate import REQUEST
from benchmarks.hospital import Hospital, Site
from benchmarks.measuring import Result, in_turns, milliseconds, peak_megabytes, sagdb
from sagdb import Gate
from sagdb.console import create_app
from sagdb.db import clock, queue
from sagdb.reporting.status import status
from sagdb.sealing.closing import close_cycles
from sagdb.worker import Worker

# The day's pairs, shifted so that each copy meets other patients.
_SHIFTED_DAY = (
    "INSERT INTO watched_log (staff_id, patient_id) SELECT staff_id, 1 + (patient_id + %s) %% 500000 FROM day"
)
# Each day fills more than a page for this actor and this subject.
_BUSY_PEOPLE = """INSERT INTO watched_log (staff_id, patient_id)
                  SELECT 1, n FROM generate_series(2, 31) n UNION ALL SELECT n, 1 FROM generate_series(2, 31) n"""
_STORED_DAYS = 56


class Calendar:
    """A site whose days pass on demand, from the first of next month."""

    def __init__(self, site: Site) -> None:
        self.site, self._days = site, 0
        self._first = (datetime.now(UTC).replace(day=1) + timedelta(days=32)).replace(day=1, hour=12)

    def fill_next_day(self) -> None:
        clock.set_clock(self.site.conn, self._first + timedelta(days=self._days))
        self._days += 1
        close_cycles(self.site.conn)
        self.site.conn.execute(_SHIFTED_DAY, [self._days])
        self.site.conn.execute(_BUSY_PEOPLE)
        Worker(self.site.dsn).run_once()

    def settle(self) -> None:
        """Let an hour pass, so that the look-up by person has caught up."""
        clock.set_clock(self.site.conn, self._first + timedelta(days=self._days - 1, hours=1))
        Worker(self.site.dsn).run_once()
        self.site.conn.execute("VACUUM ANALYZE")

    def time_close(self) -> float:
        self.fill_next_day()
        self.site.conn.execute("VACUUM sagdb.access")
        clock.set_clock(self.site.conn, self._first + timedelta(days=self._days))
        return milliseconds(lambda: close_cycles(self.site.conn))


def _decisions(site: Site) -> Callable[[], float]:
    pairs = iter(site.namesakes(2000))

    def measure() -> float:
        with site.worker(), Gate(site.app_dsn) as gate:
            return statistics.median(milliseconds(partial(gate.request, *next(pairs))) for _ in range(200))

    return measure


def _person_page(site: Site, party: str) -> Callable[[], float]:
    app = create_app(site.dsn)
    browser = app.test_client()
    browser.get(f"/?token={app.extensions['admission'].token}")

    def show() -> None:
        if 'rel="next"' not in browser.get(f"/people/{party}?key=1").text:
            raise RuntimeError(f"the {party}'s page is not full")

    return partial(milliseconds, show)


def _people(large: Calendar, small: Calendar) -> Iterator[Result]:
    small.fill_next_day()
    for calendar in (large, small):
        calendar.settle()
    for party in ("actor", "subject"):
        ours, beside = in_turns(31, _person_page(large.site, party), _person_page(small.site, party))
        yield Result(f"the {party}'s page, 10.75 million stored", ours, "two days stored", beside, "ms", at_most=1.5)


def stored_history(hospital: Hospital) -> Iterator[Result]:
    with hospital.site() as small, hospital.site() as large:
        sites, calendars = (large, small), [Calendar(large), Calendar(small)]
        for calendar, days in zip(calendars, (_STORED_DAYS, 1), strict=True):
            for _ in range(days):
                calendar.fill_next_day()
            calendar.site.conn.execute("VACUUM ANALYZE")
            calendar.site.conn.execute("CHECKPOINT")

        def request(site: Site) -> float:
            return 1000 / hospital.pgbench(site.app_dsn, REQUEST, seconds=2)

        for work, rounds, measures in (
            ("status", 31, [partial(milliseconds, partial(status, site.conn)) for site in sites]),
            ("status, as a command", 5, [partial(milliseconds, partial(_status_command, site)) for site in sites]),
            ("request", 3, [partial(request, site) for site in sites]),
            ("decision", 3, [_decisions(site) for site in sites]),
            ("close", 3, [calendar.time_close for calendar in calendars]),
        ):
            if work == "close":
                yield from _people(*calendars)
            ours, beside = in_turns(rounds, *measures)
            yield Result(f"{work}, 10.75 million stored", ours, "one day stored", beside, "ms", at_most=1.3)


def _status_command(site: Site) -> None:
    peak_megabytes(sagdb("status", "--dsn", site.dsn))


def _day(hospital: Hospital, copies: int) -> tuple[float, float]:
    """The time to capture, decide and close a day, and the worker's memory."""
    with hospital.site() as site, site.worker() as worker:

        def run() -> None:
            for copy in range(copies):
                site.conn.execute(_SHIFTED_DAY, [copy])
            while queue.health(site.conn)["queued"]:
                site.conn.execute("SELECT pg_sleep(0.01)")
            close_cycles(site.conn, now=True)

        taken = milliseconds(run)
        worker.terminate()
        return taken, peak_megabytes(worker)


def tenfold_day(hospital: Hospital) -> Iterator[Result]:
    usual, (taken, memory) = statistics.median(_day(hospital, 1)[0] for _ in range(3)), _day(hospital, 10)
    yield Result("a tenfold day: time", taken, "the usual day", usual, "ms", at_most=12)
    yield Result("a tenfold day: the worker's memory", memory, "the limit", 200, "MB", at_most=1)
