"""Rows into a watched table, and from a file."""

from collections.abc import Iterator
from functools import partial

from benchmarks.gate import INSERT
from benchmarks.hospital import LOAD_DAY, Hospital
from benchmarks.measuring import Result, in_turns, median_round, milliseconds, peak_megabytes, sagdb
from sagdb.db import deferred
from sagdb.db.connection import value

EXPORT = """COPY (SELECT staff_id, patient_id, date_trunc('day', now()) - d * interval '1 day'
                          + random() * interval '1 day' AS accessed_at
                   FROM day, generate_series(1, 11) d LIMIT {}) TO STDOUT (FORMAT csv, HEADER)"""


def watched_day(hospital: Hospital) -> Iterator[Result]:
    for kind, screen, most in (("log", "now", None), ("log", "later", 2), ("parts", "now", 10), ("parts", "later", 10)):
        with hospital.site(watch={"table": f"watched_{kind}", "screen": screen}) as site:
            loads = (partial(site.conn.execute, LOAD_DAY.format(f"{table}_{kind}")) for table in ("watched", "plain"))
            ours, plain = in_turns(7, *(partial(milliseconds, load) for load in loads))
            work = f"a day into a {'partitioned' if kind == 'parts' else 'plain'} table, screened {screen}"
            yield Result(work, ours, "unwatched", plain, "ms", at_most=most)
            if screen == "later":
                taken = milliseconds(partial(deferred.screen_all, site.conn)) / 7
                yield Result("the worker's screening of that day", taken, "the unwatched insert", plain, "ms")
            assert 0 < value(site.conn, "SELECT count(*) FROM sagdb.alerts") < 1000


def watched_row(hospital: Hospital) -> Iterator[Result]:
    """The worker runs meanwhile, and shares the cores."""
    for screen, least in (("now", None), ("later", 0.75)):
        with hospital.site(watch={"screen": screen}) as site, site.worker():
            runs = (partial(hospital.pgbench, site.app_dsn, INSERT.format(t)) for t in ("watched_log", "plain_log"))
            ours, plain = median_round(5, *runs)
            yield Result(f"one row, screened {screen}", ours, "unwatched", plain, "/s", at_least=least)


def importing(hospital: Hospital) -> Iterator[Result]:
    path, peaks, times = hospital.server.directory / "export.csv", [], []
    for rows in (200_000, 2_000_000):
        with hospital.site() as site, path.open("wb") as file:
            with site.conn.cursor().copy(EXPORT.format(rows)) as copy:
                file.writelines(copy)
            file.flush()
            times.append(
                milliseconds(lambda: peaks.append(peak_megabytes(sagdb("import", str(path), "--dsn", site.dsn))))
            )
            assert value(site.conn, "SELECT count(*) FROM sagdb.accesses") == rows
    yield Result("import of 2,000,000 rows: memory", peaks[1], "200,000 rows", peaks[0], "MB", at_most=1.1)
    yield Result("import of 2,000,000 rows: time", times[1], "200,000 rows", times[0], "ms")
