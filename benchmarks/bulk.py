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
PATIENTS = """COPY (SELECT lpad(n::text, 8, '0') AS "Patient ID", 'Name' || n % 50021 || ', Ann' AS "Name",
                            n % 9973 || ' Elm' || n % 1009 || ' St, Omaha, NE 68114' AS "Address",
                            md5(n::text) AS "Note"
                     FROM generate_series(1, {}) n) TO STDOUT (FORMAT csv, HEADER)"""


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


def loading(hospital: Hospital) -> Iterator[Result]:
    """Each list is loaded into an empty table, and then again."""
    path, peaks, times = hospital.server.directory / "patients.csv", [], []
    for rows in (500_000, 5_000_000):
        with hospital.site() as site:
            with path.open("wb") as file, site.conn.cursor().copy(PATIENTS.format(rows)) as copy:
                file.writelines(copy)
            site.conn.execute("CREATE TABLE listed (id text PRIMARY KEY, last_name text, address text, zip text)")
            load = partial(sagdb, "load", "listed", str(path), "--dsn", site.dsn)
            times.append([milliseconds(lambda: peaks.append(peak_megabytes(load()))) for _ in range(2)])  # noqa: B023
            first = "(SELECT xmin FROM sagdb.list_load ORDER BY load_id LIMIT 1)"
            assert value(site.conn, f"SELECT count(*) FROM listed WHERE xmin = {first}") == rows, "a row was rewritten"
    yield Result("load of 5,000,000 patients: memory", max(peaks[2:]), "500,000", max(peaks[:2]), "MB", at_most=1.1)
    yield Result("load of 5,000,000 patients: memory", max(peaks), "the limit", 200, "MB", at_most=1)
    for what, few, many in zip(("time", "time when unchanged"), *times, strict=True):
        yield Result(f"load of 5,000,000 patients: {what}", many, "500,000", few, "ms", at_most=12)
