"""One small site for all the tests of files, emptied before each."""

from datetime import UTC, datetime

import pytest

from sagdb.installation.migrate import migrate
from tests.support import DATA, PAYOFFS, Site, connect_plain, toml

NOW = datetime(2026, 6, 1, 12, tzinfo=UTC)
# Patient B2's record number is another patient's key, and two patients have the same card.
CLINIC = """
    CREATE TABLE staff (staff_id integer PRIMARY KEY, login text UNIQUE, last_name text);
    INSERT INTO staff VALUES (7, 'okoro', 'Okoro'), (8, 'lind', 'Lind'), (8000, 'vega', 'Vega'), (1234, 'null', 'Ito');
    CREATE TABLE patient (patient_id text PRIMARY KEY, mrn text UNIQUE, card text, last_name text);
    INSERT INTO patient VALUES ('0042', 'R1', 'c', 'Okoro'), ('B2', '900', 'c', 'Lind'), ('900', 'R3', 'd', 'Okoro'),
                               ('Å5', 'R4', NULL, 'Ek'), ('55', 'R5', NULL, 'Ek'), ('055', 'R6', NULL, 'Ek'),
                               ('98765432101', 'R7', NULL, 'Ek')"""
DOCUMENT = {
    "cycle": {"budget": 5, "timezone": "Europe/Berlin"},
    "actors": {"table": "staff", "key": "staff_id"},
    "subjects": {"table": "patient", "key": "patient_id"},
    "rules": {"name": {"when": "actor.last_name = subject.last_name"}},
    "types": {"family": {"rules": ["name"], "expected_alerts": 5, **PAYOFFS}},
}


class ImportSite(Site):
    def empty(self):
        with self.conn("postgres").transaction():
            self.sql("SET LOCAL session_replication_role = replica", role="postgres")
            for table in ("access", "past_alert", "import_day", "retraction", "import", "queue", "unscreened"):
                self.sql(f"DELETE FROM sagdb.{table}", role="postgres")
        return self

    def stored(self):
        """The rows as actor|subject|UTC time|action."""
        query = """SELECT concat_ws('|', coalesce(actor, '<null>'), coalesce(subject, '<null>'),
                                    at AT TIME ZONE 'UTC', action)
                   FROM sagdb.accesses ORDER BY at, actor, subject"""
        return [row for (row,) in self.sql(query)]


def _site(server, name, schema, config):
    with connect_plain(server.dsn()) as conn:
        conn.execute(f"CREATE DATABASE {name}")
        with ImportSite(server, name) as site:
            migrate(site.dsn())
            site.sql(schema)
            site.set_clock(NOW)
            result = site.cli("apply", config)
            assert result.exit_code == 0, result.stderr
            yield site
        conn.execute(f"DROP DATABASE {name} WITH (FORCE)")


@pytest.fixture(scope="session")
def clinic_site(server, tmp_path_factory):
    config = tmp_path_factory.mktemp("clinic") / "sagdb.toml"
    config.write_text(toml(DOCUMENT))
    yield from _site(server, "clinic", CLINIC, config)


@pytest.fixture(scope="session")
def logs_site(server):
    logs = DATA / "logs"
    yield from _site(server, "logs", (logs / "setup.sql").read_text(encoding="utf-8"), logs / "sagdb.toml")


@pytest.fixture
def clinic(clinic_site):
    return clinic_site.empty()
