"""Discovery on the test hospital, against the answers at the head of its file."""

import pytest

from sagdb.errors import SagdbError
from tests.support import ROOT

FIRST_ROWS = """
    INSERT INTO audit_event VALUES ('aquill', 'Patient/1', 1893456000);
    INSERT INTO lab_view VALUES (1, 98, '2030-01-01 08:00');
    INSERT INTO export_job VALUES (1, '{5, 6}');"""


def test_the_hospital(host):
    host.discover((ROOT / "tests" / "hospital.sql").read_text(encoding="utf-8") + FIRST_ROWS)
    assert host.parties == [("public.users", "id"), ("public.patients", "id")]
    assert host.file["subjects"]["merged_into"] == "merged_into_id"
    assert list(host.file["rules"]) == ["same_last_name", "neighbour", "same_address"]
    assert host.pair == ("1", "1", "same_last_name")
    assert {"access_log", "audit_event", "lab_view"} == set(host.entries("watch"))
    assert {"encounter", "lab_request", "lab_result", "observation"} <= set(host.entries("protect"))
    assert not any(table.startswith("clinics.") for table in host.entries("protect"))
    assert list(host.whole["exemptions"]) == ["care_team"]

    host.apply_all()
    assert [subject for subject in range(1, 8) if host.rules(1, subject)] == [1, 3, 4]
    host.site.sql(f"{FIRST_ROWS} INSERT INTO access_log (user_id, record_type, record_id) VALUES (2, 'LabRequest', 9)")
    assert host.logged() == [("1", "1"), ("1", "2"), ("2", "91")]

    assert host.site.sql("SELECT count(*) FROM sagdb.access WHERE at < '2030-01-02' AND at > '2029-12-31'") == [(2,)]

    with pytest.raises(SagdbError, match="clinic_id with id, and id alone would take different people for one"):
        host.discover(actors="clinics.member", subjects="clinics.client")
