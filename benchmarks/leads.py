"""Do leads find what is planted in a real log, and how long do they take? The release reads the same database."""

import json
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path

from benchmarks import planting
from benchmarks.hospital import Hospital, Site
from benchmarks.measuring import Result, in_turns, milliseconds
from benchmarks.released import BESIDE, Release, unpacked
from sagdb.console import create_app
from sagdb.db import clock
from sagdb.leads import find_leads
from sagdb.leads.queries import keep_all, keep_some

_BANK = Path(__file__).parents[2] / "shared/data/arrivals/bpic2012_accesses.csv.gz"
_TARGETS = {"volume 150": 0.9, "volume 80": 0.6}
_DAYS, _STAFF_TO_A_SPREE = 29, 400
# Each actor opens a patient of their ward three times, and a ward's patients change slowly.
_DAY = """
    INSERT INTO sagdb.access (logged_at, at, actor, subject, source, origin)
    SELECT at, at, pair %% %(staff)s,
           pair %% %(staff)s / 10 * 500 + %(day)s * 10 + abs(hashint4(pair + %(day)s * %(size)s)) %% 100, 'watch', 'log'
    FROM (SELECT n %% (%(size)s / 3) AS pair, %(starts)s + interval '24 hours' / %(size)s * n AS at
          FROM generate_series(0, %(size)s - 1) n) made"""
_SPREES = """
    INSERT INTO sagdb.access (logged_at, at, actor, subject, source, origin)
    SELECT %(at)s, %(at)s, actor, n, 'watch', 'log'
    FROM generate_series(1, %(staff)s, %(step)s) actor, generate_series(1, 150) n"""
_TIMED = """
import sys, time
from sagdb.db.connection import connect
from sagdb.leads import find_leads
with connect(sys.argv[1], check=False) as conn:
    began = time.perf_counter()
    assert find_leads(conn).leads
    print(1000 * (time.perf_counter() - began))"""


def real_people(hospital: Hospital) -> Iterator[Result]:
    """SAGDB_BENCH_LOG names another log than the bank's."""
    with hospital.site() as site, unpacked() as release:
        planting.load(site.conn, Path(os.environ.get("SAGDB_BENCH_LOG", _BANK)))
        ours = planting.measure(site.conn, 1)
        theirs = json.loads(release.python(planting.__file__, site.dsn, "1"))
    for name, planted in ours["planted"].items():
        found = ours["found"][name]
        yield Result(f"{name}: found", found, "planted", planted, "leads", at_least=_TARGETS.get(name))
        yield Result(f"{name}: found by the {BESIDE}", theirs["found"][name], "planted", planted, "leads")
    for who, false in (("", ours["false"]), (f" of the {BESIDE}", theirs["false"])):
        work, days = f"false leads{who}: {dict(false)}", ours["clean"]["days at work"]
        yield Result(work, sum(false.values()), "days at work", days, "", at_most=None if who else 1 / 200)


@contextmanager
def _filled(hospital: Hospital, size: int, staff: int) -> Iterator[Site]:
    """The last 29 days of a month that is over, with sprees on the last."""
    later = datetime.now(UTC).replace(day=1) + timedelta(days=93)
    end = datetime(later.year, later.month, 1, tzinfo=UTC)
    with hospital.site() as site:
        for day in range(_DAYS):
            starts = end - timedelta(days=_DAYS - day)
            site.conn.execute(_DAY, {"day": day, "size": size, "staff": staff, "starts": starts})
        site.conn.execute(_SPREES, {"at": end - timedelta(hours=12), "staff": staff, "step": _STAFF_TO_A_SPREE})
        clock.set_clock(site.conn, end + timedelta(hours=9))
        site.conn.execute("SELECT sagdb.open_cycles()")
        site.conn.execute("VACUUM ANALYZE sagdb.access")
        keep_all(site.conn)
        site.conn.execute("CHECKPOINT")
        if len(find_leads(site.conn).leads) < staff // _STAFF_TO_A_SPREE:
            raise RuntimeError("the sprees were not found")
        yield site


def _days_work(site: Site) -> float:
    """Add up the last day, and find its leads."""
    site.conn.execute("DELETE FROM sagdb.day_tally WHERE starts_at = (SELECT max(starts_at) FROM sagdb.day_tally)")
    return milliseconds(lambda: (keep_some(site.conn), find_leads(site.conn)))


def _pages(site: Site, release: Release, size: str) -> Iterator[Result]:
    app = create_app(site.dsn)
    browser = app.test_client()
    browser.get(f"/?token={app.extensions['admission'].token}")

    def visit(path: str, before: Callable[[], object] = lambda: None) -> float:
        def show() -> None:
            if browser.get(path).status_code != 200:
                raise RuntimeError(f"{path} was not shown")

        before()
        return milliseconds(show)

    visit("/leads")
    first, later, today = in_turns(
        7, partial(visit, "/leads", app.extensions["leads"].clear), partial(visit, "/leads"), partial(visit, "/")
    )
    yield Result(f"{size}: the page of leads", later, "Today", today, "ms", at_most=2)
    yield Result(f"{size}: its first visit", first, "Today", today, "ms", at_most=2)
    yield Result(f"{size}: its first visit", first, BESIDE, float(release.python("-c", _TIMED, site.dsn)), "ms")


def speed(hospital: Hospital) -> Iterator[Result]:
    with _filled(hospital, 192_000, 2_000) as site, unpacked() as release:
        yield from _pages(site, release, "192,000 a day")


def growth(hospital: Hospital) -> Iterator[Result]:
    with _filled(hospital, 2_000_000, 30_000) as large, _filled(hospital, 200_000, 3_000) as small:
        ours, tenth = in_turns(5, partial(_days_work, large), partial(_days_work, small))
        yield Result("a day of 2 million: its summary and leads", ours, "a tenth of it", tenth, "ms", at_most=10)
        with unpacked() as release:
            yield from _pages(large, release, "2 million a day")
