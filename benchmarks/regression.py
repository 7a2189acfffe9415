"""Today's code beside the released version, on one server. It may be at most a tenth worse."""

from collections.abc import Iterator
from functools import partial

from benchmarks.gate import REQUEST
from benchmarks.hospital import LOAD_DAY, Hospital, Site
from benchmarks.measuring import Result, median_round, milliseconds
from benchmarks.released import COMMIT, unpacked
from sagdb.db.connection import value

_BESIDE = f"release {COMMIT[:7]}"
_ROUNDS = 21
_FOUND = "SELECT ARRAY[(SELECT count(*) FROM sagdb.accesses), (SELECT count(*) FROM sagdb.alerts)]"


def _load_day(site: Site) -> float:
    return milliseconds(partial(site.conn.execute, LOAD_DAY.format("watched_log")))


def beside_release(hospital: Hospital) -> Iterator[Result]:
    with unpacked() as release:
        with hospital.site() as new, hospital.site(release=release) as old, new.worker(), old.worker():
            for clients in (1, 8):
                runs = (partial(hospital.pgbench, site.app_dsn, REQUEST, clients, seconds=1) for site in (new, old))
                ours, theirs = median_round(_ROUNDS, *runs)
                yield Result(f"request, {clients} at once", ours, _BESIDE, theirs, "/s", at_least=0.9)
            assert all(value(site.conn, "SELECT workers FROM sagdb.health") == 1 for site in (new, old))
        with hospital.site() as new, hospital.site(release=release) as old:
            ours, theirs = median_round(_ROUNDS, partial(_load_day, new), partial(_load_day, old))
            # Today's name matching may find a few more or fewer alerts, but both must have done the work.
            (our_rows, our_alerts), (their_rows, their_alerts) = (value(site.conn, _FOUND) for site in (new, old))
            assert our_rows == their_rows > 0 and abs(our_alerts - their_alerts) < their_alerts / 10
            yield Result("a day into a watched table", ours, _BESIDE, theirs, "ms", at_most=1.1)
