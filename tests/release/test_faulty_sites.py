"""Upgrading a site that the first release left blind, broken or uninstalled. Nothing opens, and nothing goes unsaid."""

from datetime import timedelta

import pytest

from sagdb.db import history, settings
from tests.release.sites import by_migrate, first_release, succeed
from tests.support import DOCUMENT, ORDINARY, PROTECT, VIP, merged, toml, watching

pytestmark = first_release


@pytest.fixture
def apply_then(release, old, tmp_path):
    """`apply`, by the released code."""

    def apply(**changes):
        (tmp_path / "c.toml").write_text(toml(merged(DOCUMENT, {"protect": PROTECT, **changes})))
        release.sagdb("apply", tmp_path / "c.toml", "--dsn", old.dsn())

    return apply


def test_children_that_went_unseen_are_watched_once_each(old, apply_then):
    old.sql("CREATE TABLE seen () INHERITS (access_log); CREATE TABLE unseen () INHERITS (access_log)")
    apply_then(watch=watching("access_log") + watching("seen"))
    by_migrate(old)
    for table in ("access_log", "seen", "unseen"):
        old.sql(f"INSERT INTO {table} VALUES (17, 1)")
    assert (old.count("sagdb.accesses WHERE actor = '17'"), old.faults()) == (3, "")


def test_an_edited_policy_is_restored(old):
    old.sql("ALTER POLICY sagdb_protect ON chart TO app2")
    by_migrate(old)
    assert old.visible(1) == [ORDINARY, VIP]


def test_an_entry_that_is_now_refused_stays_in_force_and_is_reported(old, apply_then):
    old.sql("GRANT SELECT ON ward_log_0 TO app")
    apply_then(protect=[*PROTECT, {"table": "ward_log_0", "subject": "patient_id"}])
    assert "protect public.ward_log," in succeed(old, "migrate").stderr
    assert "protect[2]" in old.faults() and old.findings("fail").count("protect[2]") == 1
    assert (old.visible(17, "ward_log_0"), old.visible(1)) == ([], [ORDINARY, VIP])


def test_a_table_that_was_renamed_away_is_not_opened(old):
    old.sql("ALTER TABLE chart RENAME TO chart_old; CREATE TABLE chart (LIKE chart_old)")
    by_migrate(old)
    assert (old.visible(17, "chart_old"), old.faults()) == ([], "")


@pytest.mark.parametrize(
    ("damage", "named"),
    [
        ("ALTER TABLE patient DROP vip", "rules.vip"),
        ("ALTER TABLE access_log RENAME staff_id TO who", "watch[1].actor"),
        ("ALTER TABLE staff RENAME login TO role_name", "actors.login"),
    ],
)
def test_a_configuration_that_no_longer_fits_goes_on_screening(old, damage, named):
    old.sql(damage)
    by_migrate(old)
    old.log((5, 77))
    assert ("5", "77") in old.pairs() and named in old.findings("fail") and old.visible(17) == []


def test_todays_code_uninstalls_a_site_that_was_not_upgraded(old):
    succeed(old, "uninstall")
    assert len(old.visible(17)) == 2000 and old.count("pg_trigger WHERE tgname ~ '^sagdb_'") == 0


def test_grants_by_hand_and_an_index_on_a_helper_are_looked_after(old):
    old.sql(
        """GRANT USAGE ON SCHEMA sagdb TO stranger; GRANT SELECT ON sagdb.health TO stranger;
           GRANT EXECUTE ON FUNCTION sagdb.transaction_time, sagdb.fold TO stranger;
           CREATE INDEX folded ON staff (sagdb.fold(last_name))"""
    )
    assert "REINDEX INDEX CONCURRENTLY public.folded" in succeed(old, "migrate").stderr
    assert old.sql("SELECT faults, cautions, sagdb.fold('Éa') FROM sagdb.health", role="stranger") == [([], [], "ea")]


def test_a_stray_date_that_the_release_stored_thins_no_forecast_and_its_import_can_go(release, old, tmp_path):
    today = old.one("SELECT now()")
    days = [today - timedelta(days=back) for back in range(60, 95)] + [today.replace(year=2062, day=1)]
    lines = [f"3,{subject},{day}\n" for day in days for subject in range(1, 2 if day.year == 2062 else 21)]
    (tmp_path / "log.csv").write_text("actor,subject,at\n" + "".join(lines))
    release.sagdb("import", tmp_path / "log.csv", "--dsn", old.dsn())
    by_migrate(old)

    def thin_and_full_days():
        periods = history.observed_periods(old.conn(), settings.load(old.conn()), today - timedelta(days=3), 200)
        counts = [len(history.period_alerts(old.conn(), period)) for period in periods]
        return counts.count(0), counts.count(20)

    # The five empty days lie between this import and one of the release's, less than a week before it.
    assert thin_and_full_days() == (5, 35)
    succeed(old, "import", "--retract", 3, "--reason", "The wrong column")
    assert thin_and_full_days() == (0, 0) and old.count("sagdb.accesses WHERE origin = 'log.csv'") == 0
    assert old.one("SELECT count(*) FROM sagdb.period_alerts('2000-01-01', %s) ", today - timedelta(days=3)) == 11
