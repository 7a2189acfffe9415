"""`sagdb doctor` on a large schema."""

from collections.abc import Iterator

from benchmarks.hospital import Hospital
from benchmarks.measuring import Result, in_turns, milliseconds, sagdb
from sagdb.config import from_document
from sagdb.db import settings
from sagdb.installation.applying import apply

_TABLES = 300
_TABLE = """
    CREATE UNLOGGED TABLE record_{0} AS SELECT n AS id, n * 25 AS patient_id FROM generate_series(1, 20000) n;
    GRANT SELECT, INSERT ON record_{0} TO app"""
_LOG = """
    CREATE UNLOGGED TABLE trail AS
    SELECT 1 + n % 20000 AS staff_id, 1 + n % 499979 AS patient_id FROM generate_series(1, 4000000) n;
    CREATE TABLE team AS TABLE day;
    CREATE INDEX ON team (staff_id, patient_id)"""
_ON_TEAM = "exists (select from team t where t.staff_id = actor.staff_id and t.patient_id = subject.patient_id)"


def examining(hospital: Hospital) -> Iterator[Result]:
    """300 tables of 20,000 rows, of which 30 and then all are protected, and a watched one of 4 million."""
    with hospital.site() as site:
        for statement in (*map(_TABLE.format, range(_TABLES)), _LOG):
            site.conn.execute(statement)
        # Or else autovacuum would be at work on the new tables while `doctor` is timed.
        site.conn.execute("VACUUM ANALYZE")

        def doctor() -> None:
            assert sagdb("doctor", "--dsn", site.dsn).wait() == 0

        for protected in (30, _TABLES):
            entries = {
                "watch": [{"table": "trail", "actor": "staff_id", "subject": "patient_id"}],
                "protect": [{"table": f"record_{number}", "subject": "patient_id"} for number in range(protected)],
                "exemptions": {"team": {"when": _ON_TEAM}},
            }
            apply(site.conn, from_document({**settings.load(site.conn).document, **entries}))
            (taken,) = in_turns(3, lambda: milliseconds(doctor))
            yield Result(f"doctor, {protected} of 300 tables protected", taken, "its allowance", 5000, "ms", at_most=1)
