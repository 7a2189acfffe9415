"""The ways to upgrade a site."""

import pytest

from tests.support import run_cli

# What the first release stored passes through every revision, so some tests need no other.
first_release = pytest.mark.parametrize("release", [pytest.param("0001", marks=pytest.mark.slow)], indirect=True)


def succeed(site, *arguments, **options):
    result = site.cli(*arguments, **options)
    assert result.exit_code == 0, result.output
    return result


def by_migrate(site):
    assert f"from version {site.one('SELECT sagdb.schema_version()')}" in succeed(site, "migrate").stderr


def by_psql(site):
    script = run_cli("migrate", "--sql", "--from", site.one("SELECT sagdb.schema_version()")).stdout
    site.program("psql", "-Xq", "-vON_ERROR_STOP=1", site.dsn(), stdin=script)


def close_and_verify(site, *kept_seals):
    """End the running cycle, and verify the chain with its new seal. Returns the audit set."""
    audits = site.json("close-cycle", "--now", role="auditor")
    seal = site.one("SELECT seal FROM sagdb.cycles WHERE closed_at IS NOT NULL ORDER BY cycle_id DESC LIMIT 1")
    succeed(site, "verify", *(f"--seal={each}" for each in (*kept_seals, seal)), role="auditor")
    return audits
