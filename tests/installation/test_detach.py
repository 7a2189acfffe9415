import pytest
from psycopg import errors

from tests.support import ORDINARY, PROTECT, refusal

WIDEN = "ALTER TABLE chart ALTER patient_id TYPE bigint"


@pytest.mark.many_cases
@pytest.mark.parametrize("subject", ["patient_id", "patient_id + 0"])
def test_detached_tables_can_be_changed_stay_closed_and_are_still_logged(site, subject):
    site.sql(f"GRANT SELECT ON chart TO {site.role('reports')}")
    protect = [{"table": "chart", "subject": subject, "exempt_roles": ["reports"]}]
    site.apply(protect=protect)
    site.request(1, ORDINARY)
    with pytest.raises(errors.FeatureNotSupported):
        site.sql(WIDEN)
    for _ in range(2):
        assert "close public.chart" in site.cli("detach").stderr
    site.sql(f"{WIDEN}; ALTER TABLE access_log ALTER staff_id TYPE bigint; ALTER TABLE patient RENAME TO moving")
    site.log((1, 1))
    assert (site.visible(1), site.one("SELECT count(*) FROM chart", role="reports")) == ([], 2000)
    assert site.cli("migrate").exit_code == 0 and site.faults().startswith("sagdb is detached since 2030")
    assert "detached" in site.findings("fail") and "detached" in site.cli("status", role="auditor").stdout

    site.sql("ALTER TABLE moving RENAME TO patient")
    assert "attach again" in site.apply(protect=protect).changes
    assert (site.visible(1), site.pairs(), site.findings("fail")) == ([ORDINARY], [("1", "1")], "")


def test_only_the_owner_detaches_and_only_what_is_in_force(bare):
    assert "nothing to detach" in refusal(bare.cli("detach"))
    assert "permission denied" in refusal(bare.configure(protect=PROTECT).cli("detach", role="auditor"))
