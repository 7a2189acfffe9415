"""Whole days at once: into a watched table, and from a file."""

from collections.abc import Iterator
from functools import partial

from benchmarks.hospital import LOAD_DAY, Hospital
from benchmarks.measuring import Result, in_turns, milliseconds, peak_megabytes, sagdb
from sagdb.db.connection import value

EXPORT = """COPY (SELECT staff_id, patient_id, date_trunc('day', now()) - d * interval '1 day'
                          + random() * interval '1 day' AS accessed_at
                   FROM day, generate_series(1, 11) d LIMIT {}) TO STDOUT (FORMAT csv, HEADER)"""


def watched_day(hospital: Hospital) -> Iterator[Result]:
    with hospital.site() as site:
        loads = (partial(site.conn.execute, LOAD_DAY.format(table)) for table in ("watched_log", "plain_log"))
        ours, plain = in_turns(7, *(partial(milliseconds, load) for load in loads))
        rate = 192_000 // value(site.conn, "SELECT count(*) FROM sagdb.alerts")
        yield Result(f"a day into a watched table (1 alert in {rate})", ours, "unwatched", plain, "ms", at_most=4)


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
