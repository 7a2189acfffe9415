"""A worker that is cut off from the database does not report the last thing that it knew."""

from sagdb.worker import monitor as monitoring
from tests.support import connect_plain, eventually
from tests.worker.test_service import fetch


def test_stale_gauges_are_left_out(site, monkeypatch):
    monkeypatch.setattr(monitoring, "STALE_SECONDS", 1.5)
    monitor = monitoring.Monitor()
    port = monitor.serve("127.0.0.1", 0)

    def shows(line):
        return eventually(lambda: f"\n{line}" in (text := fetch(port, "/metrics")[1]) and text, 15)

    with site.workers(monitor=monitor), connect_plain(site.server.dsn()) as admin:
        shows("sagdb_queued 0.0")
        admin.execute(f"ALTER DATABASE {site.dbname} ALLOW_CONNECTIONS false")
        admin.execute("SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = %s", [site.dbname])
        cut_off = shows("sagdb_database_up 0.0")
        assert not any(name in cut_off for name in ("sagdb_queued", "sagdb_faults", "sagdb_mail_waiting"))
        admin.execute(f"ALTER DATABASE {site.dbname} ALLOW_CONNECTIONS true")
        assert "\nsagdb_queued 0.0" in shows("sagdb_database_up 1.0")
