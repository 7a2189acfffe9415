"""Today's code beside the latest release, on one server. It may be a tenth worse, and an import a fifth."""

import csv
import json
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarks.bulk import EXPORT
from benchmarks.gate import READ, REQUEST, issue_permits
from benchmarks.hospital import LOAD_DAY, Hospital, Site
from benchmarks.measuring import Result, median_round, milliseconds, peak_megabytes, sagdb
from benchmarks.released import BESIDE, Release, unpacked
from sagdb.db.connection import connect, value

_ROUNDS, _IMPORT_ROUNDS = 21, 3
_PERMITS = 5000
_FEW, _MANY = 200_000, 2_000_000
_FOUND = "SELECT ARRAY[(SELECT count(*) FROM sagdb.accesses), (SELECT count(*) FROM sagdb.alerts)]"


def _load_day(site: Site) -> float:
    return milliseconds(partial(site.conn.execute, LOAD_DAY.format("watched_log")))


def _protected_reads(hospital: Hospital, release: Release) -> Iterator[Result]:
    with hospital.site(protect=True) as new, hospital.site(protect=True, release=release) as old:
        for site in (new, old):
            issue_permits(site, _PERMITS)
        script = f"\\set s random(1, {_PERMITS})\nBEGIN;\nSELECT sagdb.act_as('1');\n{READ.format('chart')}COMMIT;"
        runs = (partial(hospital.pgbench, site.app_dsn, script, seconds=1) for site in (new, old))
        ours, theirs = median_round(_ROUNDS, *runs)
        yield Result("protected read by key, in a transaction", ours, BESIDE, theirs, "/s", at_least=0.9)
        dsns = (f"{site.app_dsn} options='-c sagdb.actor=1'" for site in (new, old))
        with connect(next(dsns)) as first, connect(next(dsns), check=False) as second:
            assert all(value(conn, "SELECT count(*) FROM chart") == _PERMITS for conn in (first, second))
            reads = (partial(milliseconds, partial(conn.execute, "TABLE chart")) for conn in (first, second))
            ours, theirs = median_round(_ROUNDS, *reads)
        yield Result("unfiltered read of 500,000 protected rows", ours, BESIDE, theirs, "ms", at_most=1.1)


def beside_release(hospital: Hospital) -> Iterator[Result]:
    with unpacked() as release:
        with hospital.site() as new, hospital.site(release=release) as old, new.worker(), old.worker():
            for clients in (1, 8):
                runs = (partial(hospital.pgbench, site.app_dsn, REQUEST, clients, seconds=1) for site in (new, old))
                ours, theirs = median_round(_ROUNDS, *runs)
                yield Result(f"request, {clients} at once", ours, BESIDE, theirs, "/s", at_least=0.9)
            assert all(value(site.conn, "SELECT workers FROM sagdb.health") == 1 for site in (new, old))
        with hospital.site() as new, hospital.site(release=release) as old:
            ours, theirs = median_round(_ROUNDS, partial(_load_day, new), partial(_load_day, old))
            # Today's name matching may find a few more or fewer alerts, but both must have done the work.
            (our_rows, our_alerts), (their_rows, their_alerts) = (value(site.conn, _FOUND) for site in (new, old))
            assert our_rows == their_rows > 0 and abs(our_alerts - their_alerts) < their_alerts / 10
            yield Result("a day into a watched table", ours, BESIDE, theirs, "ms", at_most=1.1)
        yield from _protected_reads(hospital, release)


def _export(hospital: Hospital, rows: int) -> tuple[Path, Path]:
    """So many accesses as CSV, and as one JSON array on one line."""
    table, array = (hospital.server.directory / f"{rows}.{kind}" for kind in ("csv", "json"))
    with hospital.site() as site, table.open("wb") as file, site.conn.cursor().copy(EXPORT.format(rows)) as copy:
        file.writelines(copy)
    with table.open(newline="") as source, array.open("w") as target:
        target.writelines(("," if n else "[") + json.dumps(row) for n, row in enumerate(csv.DictReader(source)))
        target.write("]")
    return table, array


def import_beside_release(hospital: Hospital) -> Iterator[Result]:
    peaks: dict[tuple[Path, Release | None], float] = {}

    def run(path: Path, release: Release | None = None) -> float:
        with hospital.site(release=release) as site:
            command = partial(sagdb, "import", str(path), "--dsn", site.dsn, release=release)
            taken = milliseconds(lambda: peaks.update({(path, release): peak_megabytes(command())}))
            assert value(site.conn, "SELECT count(*) FROM sagdb.accesses") == int(path.stem)
        return taken

    few, (table, array) = _export(hospital, _FEW), _export(hospital, _MANY)
    with unpacked() as release:
        ours, theirs = median_round(_IMPORT_ROUNDS, partial(run, table), partial(run, table, release))
        yield Result(f"import of {_MANY:,} rows of CSV", ours, BESIDE, theirs, "ms", at_most=1.2)
        ours, theirs = run(array), run(array, release)
        yield Result(f"import of {_MANY:,} rows in a JSON array", ours, BESIDE, theirs, "ms", at_most=1.2)
    for small, large, kind in zip(few, (table, array), ("of CSV", "in a JSON array"), strict=True):
        run(small)
        work = f"memory for {_MANY:,} rows {kind}"
        yield Result(work, peaks[large, None], f"{_FEW:,} rows", peaks[small, None], "MB", at_most=1.1)
