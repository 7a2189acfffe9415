"""Requests and protected reads, under pgbench."""

from collections.abc import Iterator
from functools import partial

from benchmarks.hospital import Hospital, Site
from benchmarks.measuring import Result, in_turns, milliseconds
from sagdb.db.connection import connect, value

PAIR = "\\set a random(1, 20000)\n\\set s random(1, 500000)\n"
REQUEST = f"{PAIR}SELECT * FROM sagdb.request_access(:a, :s);"
INSERT = PAIR + "INSERT INTO {} (staff_id, patient_id) VALUES (:a, :s);"
READ = "SELECT * FROM {} WHERE patient_id = :s;\n"


def requests(hospital: Hospital) -> Iterator[Result]:
    with hospital.site() as site, site.worker():
        for clients in (1, 8):
            runs = (
                partial(hospital.pgbench, site.app_dsn, script, clients)
                for script in (REQUEST, INSERT.format("plain_log"))
            )
            ours, plain = in_turns(3, *runs)
            yield Result(f"request, {clients} at once", ours, "plain INSERT", plain, "/s", at_least=0.6)


def _reads_by_key(hospital: Hospital, site: Site, permits: int) -> Iterator[Result]:
    key, dsn = f"\\set s random(1, {permits})\n", site.app_dsn
    shapes = {
        "in a transaction": ("BEGIN;\n", "SELECT sagdb.act_as('1');\n", "COMMIT;", dsn),
        "statement alone": ("", "", "", f"{dsn} options='-c sagdb.actor=1'"),
    }
    for shape, (begin, act, commit, acting_dsn) in shapes.items():
        plain_script = key + begin + READ.format("open_chart") + commit
        plain_run = partial(hospital.pgbench, dsn, plain_script)
        script = key + begin + act + READ.format("chart") + commit
        ours, plain = in_turns(3, partial(hospital.pgbench, acting_dsn, script), plain_run)
        yield Result(f"protected read, {permits} permits, {shape}", ours, "unprotected", plain, "/s", at_least=0.5)
        if hospital.has_pgaudit:
            logged = f"{site.dsn} options='-c pgaudit.log=read -c pgaudit.log_parameter=on -c role=app'"
            theirs, plain = in_turns(3, partial(hospital.pgbench, logged, plain_script), plain_run)
            assert b"AUDIT: SESSION" in (hospital.server.directory / "server.log").read_bytes()
            yield Result(f"read under pgAudit, {shape}", theirs, "unprotected", plain, "/s")


def _unfiltered_reads(site: Site, permits: int) -> Iterator[Result]:
    with connect(f"{site.app_dsn} options='-c sagdb.actor=1'") as conn:
        assert value(conn, "SELECT count(*) FROM chart") == permits
        for shape, columns in (("every row", "*"), ("counted", "count(*)")):
            reads = (partial(conn.execute, f"SELECT {columns} FROM {table}") for table in ("chart", "open_chart"))
            ours, plain = in_turns(9, *(partial(milliseconds, read) for read in reads))
            yield Result(f"unfiltered read of 500,000 rows, {shape}", ours, "unprotected", plain, "ms", at_most=3)


def issue_permits(site: Site, permits: int) -> None:
    """Actor 1 gets one for each of the first patients, and other actors get 50,000."""
    site.conn.execute("UPDATE staff SET last_name = 'Unique', latitude = 0, department = 'Own' WHERE staff_id = 1")
    site.conn.execute("UPDATE staff SET address = NULL WHERE staff_id = 1")
    site.conn.execute("SELECT sagdb.request_access(1, n) FROM generate_series(1, %s) n", [permits])
    site.conn.execute("SELECT sagdb.request_access(staff_id, patient_id) FROM day WHERE staff_id > 1 LIMIT 50000")
    site.conn.execute("VACUUM ANALYZE sagdb.permit")


def protected_reads(hospital: Hospital) -> Iterator[Result]:
    permits = 5000
    with hospital.site(protect=True) as site:
        issue_permits(site, permits)
        yield from _reads_by_key(hospital, site, permits)
        yield from _unfiltered_reads(site, permits)
