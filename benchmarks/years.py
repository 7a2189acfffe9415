"""What do months that are over take, and how quick is a person's page over them, beside the latest release?"""

import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime
from functools import partial
from typing import Any

from benchmarks.hospital import Hospital, Site
from benchmarks.measuring import Result, median_round, peak_megabytes, sagdb
from benchmarks.released import unpacked
from sagdb.db import clock, queue
from sagdb.db.connection import value

# Some of the day's pairs, shifted so that each day meets other patients. Patients 1 to 3 are kept for the pages.
_DAY = """INSERT INTO watched_log (staff_id, patient_id, accessed_at)
          SELECT staff_id, 4 + (patient_id + %(number)s) %% 499997, %(day)s + row_number() OVER () * interval '1 ms'
          FROM day LIMIT %(accesses)s"""
# Actor 1 and patient 1 fill more than a page each day. Patient 2 is seen once a day, and patient 3 every twelfth day.
_PEOPLE = """INSERT INTO watched_log (staff_id, patient_id, accessed_at)
             SELECT staff_id, patient_id, %(day)s + row_number() OVER () * interval '1 ms' FROM (
                 SELECT 1, n FROM generate_series(4, 43) n UNION ALL SELECT n, 1 FROM generate_series(4, 43) n
                 UNION ALL SELECT 2, 2 UNION ALL SELECT 3, 3 WHERE %(number)s %% 12 = 0) pairs (staff_id, patient_id)"""
_BYTES = """SELECT sum(pg_total_relation_size(oid))::float8 / (SELECT count(*) FROM sagdb.access) FROM pg_class
            WHERE relnamespace = 'sagdb'::regnamespace AND relkind = 'r' AND relname ~ '^(access|person)_'"""
# Reads a path from each line, and answers with the milliseconds that its page took.
_CONSOLE = """
import sys, time
from sagdb.console import create_app
app = create_app(sys.argv[1])
browser = app.test_client()
browser.get("/?token=" + app.extensions["admission"].token)
for path in sys.stdin:
    started = time.perf_counter()
    assert browser.get(path.strip()).status_code == 200, path
    print(1000 * (time.perf_counter() - started), flush=True)"""


def day_of(month: int, day: int = 1) -> datetime:
    """Noon on a day of a month, with next month as month 0."""
    today = datetime.now(UTC)
    years, month = divmod(today.month + month, 12)
    return datetime(today.year + years, month + 1, day, 12, tzinfo=UTC)


def _run(site: Site, *arguments: str) -> None:
    peak_megabytes(sagdb(*arguments, "--dsn", site.dsn, release=site.release))


def _fill(site: Site, days: Sequence[datetime], accesses: int, closing: bool) -> None:
    for number, day in enumerate(days):
        clock.set_clock(site.conn, day)
        queue.make_partitions(site.conn)
        if closing:
            _run(site, "close-cycle")
        for statement in (_DAY, _PEOPLE):
            site.conn.execute(statement, {"number": number, "day": day, "accesses": accesses})
    years, month = divmod(days[-1].month, 12)
    clock.set_clock(site.conn, days[-1].replace(year=days[-1].year + years, month=month + 1, day=1))
    _run(site, *(["close-cycle"] if closing else ["worker", "--once"]))
    site.conn.execute("VACUUM ANALYZE")


@contextmanager
def filled_pair(
    hospital: Hospital, days: Sequence[datetime], accesses: int = 192_000, *, closing: bool = True
) -> Iterator[tuple[Site, Site]]:
    """Today's site and the latest release's, on the first of the month after `days`, which `day_of` gives.

    Each day has the same `accesses` on both. With `closing`, every cycle is closed; without, the worker has run once.
    """
    with unpacked() as release, hospital.site() as ours, hospital.site(release=release) as theirs:
        for site in (ours, theirs):
            _fill(site, days, accesses, closing)
        yield ours, theirs


@contextmanager
def _console(site: Site) -> Iterator[Callable[[str], float]]:
    """Gives the time that a page takes, in a process of the site's own code."""
    arguments = ("-c", _CONSOLE, site.dsn)
    pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with (
        site.release.start(*arguments, **pipes)
        if site.release
        else subprocess.Popen([sys.executable, *arguments], **pipes)
    ) as process:

        def show(path: str) -> float:
            assert process.stdin and process.stdout
            print(path, file=process.stdin, flush=True)
            return float(process.stdout.readline())

        yield show


def _pages(sites: tuple[Site, Site], stored: str) -> Iterator[Result]:
    opening = "SELECT ticket FROM sagdb.open_case('2', '2', 'A complaint')"
    cases = [f"/alerts/{value(site.conn, opening)}" for site in sites]
    with ExitStack() as exits:
        ours, theirs = (exits.enter_context(_console(site)) for site in sites)
        for page, *paths in (
            ("a busy actor's page", "/people/actor?key=1"),
            ("its fifth page", "/people/actor?key=1&page=5"),
            ("a busy patient's page", "/people/subject?key=1"),
            ("a patient seen on one day in twelve", "/people/subject?key=3"),
            ("a patient seen once on every day", "/people/subject?key=2"),
            ("a case about that patient", *cases),
        ):
            new, old = median_round(31, partial(ours, paths[0]), partial(theirs, paths[-1]))
            yield Result(f"{page}, {stored}", new, "the release", old, "ms", at_most=1.1)


def beside_release(hospital: Hospital) -> Iterator[Result]:
    with filled_pair(hospital, [day_of(month, day) for month in range(2) for day in range(1, 6)]) as sites:
        ours, theirs = (value(site.conn, _BYTES) for site in sites)
        yield Result("an access in a month that is over", ours, "the release", theirs, "bytes")
        yield Result("the same", ours, "the limit", 200, "bytes", at_most=1)
        yield from _pages(sites, "2 months of 5 days")
    with filled_pair(hospital, [day_of(month) for month in range(72)], 10_000, closing=False) as sites:
        yield from _pages(sites, "72 months of one thin day")
