"""`verify` on eight weeks of accesses: by one job and by two, beside the latest release, and for one new day."""

from collections.abc import Callable, Iterator
from functools import partial

from benchmarks.hospital import Hospital, Site
from benchmarks.measuring import Result, in_turns, milliseconds, sagdb
from benchmarks.released import BESIDE, unpacked
from benchmarks.scale import Calendar
from sagdb.db.connection import value
from sagdb.sealing.closing import close_cycles

_DAYS, _ROUNDS = 56, 3
# The release fills its site with its own code.
_FILL = """
import sys
from benchmarks.hospital import Site
from benchmarks.scale import Calendar, close_cycles
from sagdb.db.connection import connect
calendar = Calendar(Site(connect(sys.argv[1]), sys.argv[1], ""))
for _ in range(int(sys.argv[2])):
    calendar.fill_next_day()
close_cycles(calendar.site.conn, now=True)"""


def _timed(site: Site, *options: str) -> Callable[[], float]:
    def run() -> None:
        if sagdb("verify", "--dsn", site.dsn, *options, release=site.release).wait():
            raise RuntimeError("the evidence does not verify")

    return partial(milliseconds, run)


def verifying(hospital: Hospital) -> Iterator[Result]:
    with unpacked() as release, hospital.site() as new, hospital.site(release=release) as old:
        calendar = Calendar(new)
        for _ in range(_DAYS):
            calendar.fill_next_day()
        close_cycles(new.conn, now=True)
        release.python("-c", _FILL, old.dsn, str(_DAYS))
        for site in (new, old):
            site.conn.execute("VACUUM ANALYZE")
        new.conn.execute("CHECKPOINT")
        ours, theirs = (value(site.conn, "SELECT count(*) FROM sagdb.access") for site in (new, old))
        assert ours == theirs > 0
        kept = value(new.conn, "SELECT previous FROM sagdb.seal ORDER BY cycle_id DESC LIMIT 1")
        one, two, released, last_day = in_turns(
            _ROUNDS, _timed(new, "--jobs", "1"), _timed(new, "--jobs", "2"), _timed(old), _timed(new, "--since", kept)
        )
    work = f"verify of {_DAYS} days"
    yield Result(f"{work}, --jobs 2", two, "--jobs 1", one, "ms", at_most=1 / 1.6)
    yield Result(f"{work}, --jobs 1", one, BESIDE, released, "ms", at_most=1)
    yield Result(f"{work}, --jobs 2", two, BESIDE, released, "ms", at_most=1 / 1.6)
    yield Result("verify --since, one new day", last_day, f"all {_DAYS} days", one, "ms")
