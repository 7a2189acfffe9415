"""Imported accesses whose actor or subject reaches the host's tables after them."""

from datetime import timedelta

import pytest

from tests.mail.post import NOTICES
from tests.support import MORNING, eventually

HEAD = "user,patient,time\n"
NIGHT = HEAD + "alice,1500,2030-03-05 01:00:10\nnhire,1,2030-03-05 02:00:20\n"
BY_LOGIN = ("--actor-by", "login")
HIRE = "INSERT INTO staff VALUES (21, 'Smith', 'nhire')"


def load(site, text, *options):
    (result,) = site.json("import", "-", *options, stdin=text)
    return result


def logged(site):
    return site.sql("SELECT actor, subject FROM sagdb.accesses ORDER BY at, actor")


def later(site, **time):
    site.set_clock(MORNING + timedelta(**time))


def retract(site, import_id):
    (result,) = site.json("import", "--retract", import_id, "--reason", "Bad")
    return result["alerts_marked"], result["alerts_dropped"]


def retry(site):
    with site.workers():
        eventually(lambda: site.count("sagdb.unscreened") == 0, 10)


WAYS = {
    "retry": retry,
    "once": lambda site: site.work(),
    "apply": lambda site: site.apply(),
    "import": lambda site: load(site, NIGHT, "--live", *BY_LOGIN),
    "import of keys": lambda site: load(site, NIGHT.replace("alice", "1").replace("nhire", "21"), "--live"),
    "import without seconds": lambda site: load(site, HEAD + "NHire,1,2030-03-05 02:00\n", "--live", *BY_LOGIN),
}


@pytest.mark.parametrize("way", WAYS)
def test_a_new_hires_access_is_screened_once(site, way):
    load(site, NIGHT, "--live", *BY_LOGIN)
    assert load(site, NIGHT, "--live", *BY_LOGIN)["added"] == 0
    site.close()
    later(site, days=1)
    site.sql(HIRE)
    WAYS[way](site)
    assert (site.pairs(), site.count("sagdb.unscreened")) == ([("21", "1")], 0)
    later(site, days=2)
    assert load(site, NIGHT, "--live", *BY_LOGIN)["added"] == 0
    site.work()
    site.close()
    assert (site.pairs(), logged(site), site.problems()) == ([("21", "1")], [("1", "1500"), ("21", "1")], [])
    assert [row["actor"] for row in site.json("report", "--subject", 1, role="auditor")] == ["21"]

    assert retract(site, 1) == (1, 0)
    assert (logged(site), site.count("sagdb.accesses_of('actor', '{21}')")) == ([], 0)
    assert load(site, NIGHT, "--live", *BY_LOGIN)["added"] == 2
    site.close()
    assert site.problems() == []


def test_both_keys_come_late_one_by_one_and_fit_only_loosely(site):
    site.sql("ALTER TABLE patient ADD mrn text")
    text = HEAD + "NHIRE,0077,2030-03-05 02:00\n" * 2
    options = ("--live", "--force", "--subject-by", "mrn", *BY_LOGIN)
    load(site, text, *options)
    site.sql(HIRE)
    site.work()
    assert (logged(site), load(site, text, *options)["added"]) == ([("21", None)] * 2, 0)
    assert [(row["problem"], row["accesses"]) for row in site.json("dismiss")] == [("invalid subject", 2)]
    site.sql("UPDATE patient SET mrn = '77' WHERE patient_id = 5")
    site.work()
    assert (logged(site), site.pairs(), load(site, text, *options)["added"]) == ([("21", "5")] * 2, [("21", "5")], 0)
    assert (retract(site, 1), logged(site)) == ((1, 0), [])


def test_a_key_that_fits_only_loosely_once_it_is_there(site):
    site.sql("CREATE TABLE people (code text PRIMARY KEY, last_name text); INSERT INTO people VALUES ('1', 'Ek')")
    site.apply(actors={"table": "people", "key": "code", "login": None}, watch=None)
    text = HEAD + "1,1,2030-03-05 01:00\n00101,1,2030-03-05 02:00\n"
    load(site, text, "--live")
    site.sql("INSERT INTO people VALUES ('101', 'Smith')")
    site.work()
    assert (site.pairs(), load(site, text, "--live")["added"]) == ([("101", "1")], 0)


def test_a_login_that_two_have_is_given_to_neither(site):
    load(site, NIGHT, "--live", *BY_LOGIN)
    site.sql(f"{HIRE}, (22, 'Smith', 'nhire')")
    site.work()
    assert (site.pairs(), site.count("sagdb.unscreened")) == ([], 1)
    site.sql("DELETE FROM staff WHERE staff_id = 22")
    site.work()
    assert site.pairs() == [("21", "1")]


def test_two_unknown_logins_at_one_time_are_two_accesses(site):
    load(site, NIGHT, *BY_LOGIN)
    assert load(site, NIGHT.replace("nhire", "other"), *BY_LOGIN)["added"] == 1


@pytest.mark.parametrize("dismissed", [False, True], ids=["history", "dismissed"])
def test_a_row_that_does_not_wait_gains_its_key_and_no_alert(site, dismissed):
    options = (*BY_LOGIN, *["--live"] * dismissed)
    load(site, NIGHT, *options)
    site.cli("dismiss", "--actor", "nhire", "--reason", "A test account")
    site.close()
    later(site, days=1)
    site.sql(HIRE)
    assert (load(site, NIGHT, "--dry-run", *options)["added"], logged(site)[1]) == (0, (None, "1"))
    assert (load(site, NIGHT, *options)["added"], logged(site)) == (0, [("1", "1500"), ("21", "1")])
    site.close()
    assert (site.pairs(), site.problems(), retract(site, 1), logged(site)) == ([], [], (0, 0), [])


def test_a_row_whose_column_was_not_noted_is_screened_by_the_next_import(site):
    load(site, NIGHT, "--live", *BY_LOGIN)
    site.sql(
        """WITH kept AS (DELETE FROM sagdb.unscreened RETURNING *)
           INSERT INTO sagdb.unscreened (logged_at, access, problem) SELECT logged_at, access, problem FROM kept"""
    )
    site.sql(HIRE)
    assert load(site, NIGHT, "--live", *BY_LOGIN)["added"] == 0
    assert (site.pairs(), site.count("sagdb.unscreened"), len(logged(site))) == ([("21", "1")], 0, 2)


def test_a_row_that_was_stored_again_with_its_key_is_left_alone(site):
    load(site, NIGHT, *BY_LOGIN)
    site.sql(HIRE)
    site.sql(
        """INSERT INTO sagdb.access (logged_at, at, actor, subject, action, source, origin)
           SELECT sagdb.now(), at, '21', subject, action, source, origin FROM sagdb.access WHERE actor IS NULL"""
    )
    assert load(site, NIGHT + "alice,2,2030-03-05 03:00:30\n", *BY_LOGIN)["added"] == 1
    assert logged(site).count(("21", "1")) == 1


def test_a_late_alert_goes_with_its_own_import_only(site):
    load(site, NIGHT, "--live", *BY_LOGIN)
    site.sql(HIRE)
    later(site, hours=1)
    load(site, HEAD + "nhire,1,2030-03-05 09:30:10\n", "--live", *BY_LOGIN)
    site.close()
    later(site, days=1)
    site.apply()
    assert (retract(site, 2), site.count("sagdb.queue")) == ((1, 0), 1)
    assert (retract(site, 1), logged(site)) == ((0, 1), [])


@pytest.mark.parametrize(("days", "cause"), [(1, None), (8, "the access is over a week old")])
def test_a_late_notice_goes_by_the_time_of_the_access(site, days, cause):
    site.sql("ALTER TABLE staff ADD email text")
    site.apply(**NOTICES)
    load(site, NIGHT, "--live", *BY_LOGIN)
    later(site, days=days)
    site.sql(HIRE)
    site.apply(**NOTICES)
    site.close()
    query = "SELECT accessed_at, cause FROM sagdb.notice LEFT JOIN sagdb.delivery USING (notice_id)"
    assert site.sql(query) == [(MORNING.replace(hour=2, second=20), cause)]
    retract(site, 1)
    assert site.one("SELECT sagdb.withheld_for(n) FROM sagdb.notice n") == "its import was retracted"
