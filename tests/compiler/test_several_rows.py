"""A key with more than one row among the actors or the subjects."""

import pytest

from tests.support import ORDINARY, PAYOFFS, SIZES

NAMES = """CREATE TABLE names AS SELECT patient_id, last_name, vip FROM patient; CREATE INDEX ON names (patient_id);
           INSERT INTO names VALUES (1999, 'Smith', false), (1998, 'Smith', false), (1998, 'Grey', true)"""
DECLARED = pytest.mark.parametrize("several_rows", [False, True])


@pytest.mark.many_cases
@SIZES
@DECLARED
def test_any_row_alerts_and_the_rules_of_all_rows_count(site, filler, several_rows):
    site.sql(NAMES)
    both = {"both": {"rules": ["vip", "name"], "expected_alerts": 1, **PAYOFFS}}
    site.apply(subjects={"table": "names", "several_rows": several_rows}, types=both)
    site.log((1, 1999), (1, 1998), (99, 1998), *[(1, ORDINARY)] * filler)
    site.request(2, 1999)
    site.request(2, 1998)
    assert {(a["actor"], a["subject"], a["type"]) for a in site.alerts()} == {
        (actor, subject, kind) for actor in "12" for subject, kind in (("1999", "family"), ("1998", "both"))
    }
    assert (site.count("sagdb.accesses"), site.count("sagdb.unscreened")) == (5 + filler, 1)


@SIZES
@DECLARED
def test_any_row_exempts(site, filler, several_rows):
    site.sql(NAMES)
    exemptions = {"grey": {"when": "subject.last_name = 'Grey'"}}
    site.apply(subjects={"table": "names", "several_rows": several_rows}, exemptions=exemptions)
    site.log((1, 1999), (1, 1998), *[(1, ORDINARY)] * filler)
    assert (site.request(2, 1998)[1], site.pairs()) == ("allow", [("1", "1999")])


@SIZES
def test_a_key_that_comes_to_repeat_after_apply_still_alerts_and_is_reported(site, filler):
    site.sql("ALTER TABLE staff DROP CONSTRAINT staff_pkey; INSERT INTO staff VALUES (11, 'Smith')")
    site.log((11, 1), *[(1, ORDINARY)] * filler)
    site.request(11, 2)
    assert site.pairs() == [("11", "1"), ("11", "2")]
    assert "the key staff_id of public.staff repeats: '11'" in site.findings("warn")


def test_a_repeating_key_is_warned_of_unless_it_is_declared(site):
    site.sql(f"{NAMES}; CREATE VIEW people AS TABLE names")
    for options in ((), ("--dry-run",)):
        printed = site.run_apply(*options, subjects={"table": "people"}).stderr
        assert "public.people repeats: '1998' and 1 more" in printed and "several_rows = true" in printed
    assert "repeats" in site.findings("warn")
    assert "repeats" not in site.run_apply(subjects={"table": "people", "several_rows": True}).stderr
    assert "repeats" not in site.findings("warn")


def test_a_primary_key_does_not_reach_a_child_by_inheritance(site):
    site.sql("CREATE TABLE former () INHERITS (patient); INSERT INTO former VALUES (1999, 'Smith')")
    assert "public.patient repeats: '1999'" in site.run_apply().stderr
    assert site.request(1, 1999)[1] == "pending"


def test_a_shared_login_is_warned_of_and_every_name_is_shown(site):
    site.sql(f"{NAMES}; UPDATE staff SET login = 'alice' WHERE staff_id = 3")
    warnings = site.apply(subjects={"table": "names", "several_rows": True, "display": ["last_name"]}).warnings
    assert any("login of public.staff repeats: 'alice'" in warning for warning in warnings)
    assert site.one("SELECT sagdb.subject_name('1999')") == "Brown / Smith"
