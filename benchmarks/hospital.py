"""The server and the hospital that the benchmarks run on."""

import itertools
import json
import re
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Self

from benchmarks.measuring import sagdb
from benchmarks.released import Release
from sagdb.config import from_document, starter
from sagdb.db.connection import Connection, connect, value
from sagdb.embedded import Server
from sagdb.installation import roles
from sagdb.installation.applying import apply
from sagdb.installation.migrate import migrate

SETTINGS = {"shared_buffers": "1GB", "max_wal_size": "8GB", "checkpoint_timeout": "1h"}
LOAD_DAY = "INSERT INTO {} (staff_id, patient_id) TABLE day"
_NAMESAKES = """
    SELECT s.staff_id, p.patient_id FROM staff s JOIN patient p USING (last_name)
    WHERE p.patient_id <= 20000 AND s.staff_id <= 2500 ORDER BY p.patient_id, s.staff_id LIMIT %s"""
_APPLY = """
import json, sys
from sagdb import applying, config
from sagdb.db.connection import connect
with connect(sys.argv[1]) as conn:
    applying.apply(conn, config.from_document(json.loads(sys.argv[2])))"""


@dataclass
class Site:
    conn: Connection
    dsn: str
    app_dsn: str
    release: Release | None = None
    """The code that runs this site, if it is not today's."""

    def namesakes(self, count: int) -> list[tuple[int, int]]:
        """Pairs that are sure to raise an alert."""
        return self.conn.execute(_NAMESAKES, [count]).fetchall()

    @contextmanager
    def worker(self) -> Iterator[Any]:
        with sagdb("worker", "--dsn", self.dsn, release=self.release) as process:
            try:
                while process.poll() is None and not value(self.conn, "SELECT workers FROM sagdb.health"):
                    self.conn.execute("SELECT pg_sleep(0.05)")
                self.conn.execute("SELECT pg_sleep(0.5)")
                yield process
            finally:
                process.terminate()


class Hospital:
    def __init__(self, bindir: Path | None) -> None:
        self.server = Server(bindir, SETTINGS)
        self._numbers = itertools.count()

    def __enter__(self) -> Self:
        self.server.create()
        self.admin = connect(self.server.dsn(), check=False)
        self.version = value(self.admin, "SHOW server_version")
        self.has_pgaudit = value(self.admin, "SELECT true FROM pg_available_extensions WHERE name = 'pgaudit'")
        if self.has_pgaudit:
            # Loaded, it logs nothing until a session asks it to.
            self.admin.execute("ALTER SYSTEM SET shared_preload_libraries = pgaudit")
            self.server.halt("fast")
            self.server.start()
            self.admin = connect(self.server.dsn(), check=False)
        return self

    def __exit__(self, *_: object) -> None:
        self.admin.close()
        self.server.stop()

    @cached_property
    def _template(self) -> str:
        self.admin.execute("CREATE DATABASE hospital")
        with connect(self.server.dsn("hospital"), check=False) as conn:
            conn.execute(Path(__file__).with_name("hospital.sql").read_text(encoding="utf-8"))
            conn.execute("VACUUM ANALYZE")
        return "hospital"

    @contextmanager
    def site(
        self,
        *,
        protect: bool = False,
        always_warn: bool = False,
        release: Release | None = None,
        watch: Mapping[str, str] | None = None,
    ) -> Iterator[Site]:
        """A fresh copy of the hospital, under the starter configuration. Today's code sets it up, or `release`."""
        name = f"site_{next(self._numbers)}"
        self.admin.execute(f"CREATE DATABASE {name} TEMPLATE {self._template}")
        dsn = self.server.dsn(name)
        document = tomllib.loads(release.sagdb("init", "-") if release else starter())
        document["watch"] = [
            {"table": "watched_log", "actor": "staff_id", "subject": "patient_id", "at": "accessed_at", **(watch or {})}
        ]
        document["protect"] = [{"table": "chart", "subject": "patient_id"}] * protect
        for spec in document["types"].values():
            spec["warn"] = "always" if always_warn else "optimal"
        with connect(dsn, check=False) as conn:
            if release:
                release.sagdb("migrate", "--dsn", dsn)
                release.python("-c", _APPLY, dsn, json.dumps(document))
                release.sagdb("grant", "app", "app", "--dsn", dsn)
            else:
                migrate(dsn)
                apply(conn, from_document(document))
                roles.set_role(conn, "app", "app", held=True)
            conn.execute("CHECKPOINT")
            yield Site(conn, dsn, self.server.dsn(name, "app"), release)
        self.admin.execute(f"DROP DATABASE {name} WITH (FORCE)")

    def pgbench(self, dsn: str, script: str, clients: int = 1, seconds: int = 3) -> float:
        """Transactions a second, with prepared statements."""
        path = self.server.directory / "script.sql"
        path.write_text(script)
        options = ("-n", "-M", "prepared", "-c", str(clients), "-j", str(min(clients, 2)), "-T", str(seconds))
        found = re.search(r"tps = ([\d.]+)", self.server.run("pgbench", *options, "-f", path, dsn))
        assert found
        return float(found[1])
