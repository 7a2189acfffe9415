"""Evidence is sealed on an upgraded site, whether the release stored it or today's code did.

A feature that stores a new kind of evidence adds an entry to ADDED.
"""

from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

import pytest

from sagdb.db import settings
from tests.mail.post import NOTICES, add_addresses
from tests.release.sites import close_and_verify, first_release, succeed
from tests.support import VIP

pytestmark = first_release


class Evidence(NamedTuple):
    table: str
    add: Callable
    """It stores some on the upgraded site, as a user would."""
    change: str
    """The SET and WHERE clauses of an UPDATE that falsifies what `add` stored."""


def add_access(site):
    site.log((13, 1234))


def add_response(site):
    site.respond(site.decided(13, VIP)[0], False, "added later")


def add_verdict(site):
    ticket = site.json("review", role="auditor")[0]["ticket"]
    succeed(site, "review", ticket, "--verdict", "violation", "--note", "added later", role="auditor")


def add_import(site):
    succeed(site, "import", "-", stdin="actor,subject,at\n13,1,2020-01-01 10:00\n")


def add_dismissal(site):
    succeed(site, "dismiss", "--actor", "99", "--reason", "added later")


def add_retraction(site):
    for import_id in (1, 2):
        succeed(site, "import", "--retract", import_id, "--reason", "added later")


def add_case(site):
    (opened,) = site.json("open-case", 13, 1, "--reason", "added later", role="auditor")
    succeed(site, "review", opened["ticket"], role="auditor")


def add_move(site):
    site.sql("SELECT sagdb.move_unseen('ward_log', 'added later')")


def add_late_login(site):
    site.sql("SELECT sagdb.log_again(logged_at, actor, subject, '14') FROM sagdb.access WHERE source = 'gate' LIMIT 1")


def add_reply(site):
    add_addresses(site)
    site.apply(**NOTICES, cycle=settings.load(site.conn()).document["cycle"])
    site.log((7, 77))
    site.work()
    ((mail, *_),) = site.sql("SELECT * FROM sagdb.claim_mail()", role="worker")
    site.sql("SELECT sagdb.make_link(%s, sha256('a')), sagdb.finish_mail(%s, 'sent', 'a', NULL)", mail, mail)
    site.sql("SELECT sagdb.send_reply(sha256('a'), 'added later')", role="app")


def add_note(site):
    succeed(site, "review", site.json("review", role="auditor")[0]["ticket"], "--note", "added later", role="auditor")


def add_dismissed_lead(site):
    site.sql("SELECT sagdb.dismiss_lead(1, 'volume', '13', '2030-01-01', 4.2, 'added later')", role="auditor")


def add_retirement(site):
    succeed(site, "arrivals", "--retire", "import", "--reason", "added later")


def add_list(site):
    assert site.cli("load", "staff", "-", stdin="staff_id,last_name\n9999,Quill\n").exit_code == 0


ADDED = [
    Evidence("list_load", add_list, "SET added = added + 1"),
    Evidence("accepted_silence", add_retirement, "SET way = 'false'"),
    Evidence("dismissed_lead", add_dismissed_lead, "SET day = day + 1"),
    Evidence("case_entry", add_note, "SET text = 'false'"),
    Evidence("notice", add_reply, "SET actor = 'false'"),
    Evidence("delivery", add_reply, "SET outcome = 'failed'"),
    Evidence("reply", add_reply, "SET text = 'false'"),
    Evidence("superseded", add_late_login, "SET by_access_id = 0"),
    Evidence("unseen_move", add_move, "SET reason = 'false'"),
    Evidence("alert_evidence", add_response, "SET subject_name = 'false'"),
    Evidence("opened_case", add_case, "SET reason = 'false'"),
    Evidence("viewing", add_case, "SET db_user = 'false'"),
    Evidence("retraction", add_retraction, "SET tickets = '{}' WHERE import_id = 2"),
    Evidence("dismissal", add_dismissal, "SET reason = 'false'"),
    Evidence("access", add_access, "SET subject = '1' WHERE actor = '13'"),
    Evidence("response", add_response, "SET reason = 'false' WHERE reason = 'added later'"),
    Evidence("verdict", add_verdict, "SET verdict = 'appropriate' WHERE note = 'added later'"),
    Evidence("import", add_import, "SET origin = 'false' WHERE first_at < '2021-01-01'"),
]


def failing_cycles(site):
    return {result["cycle_id"] for result in site.json("verify", role="auditor") if result["status"] != "ok"}


@pytest.mark.parametrize("evidence", ADDED, ids=lambda evidence: evidence.table)
def test_evidence_from_after_the_upgrade_is_sealed(upgraded, filled, evidence):
    evidence.add(upgraded)
    close_and_verify(upgraded, *filled.seals)
    upgraded.tamper(f"UPDATE sagdb.{evidence.table} {evidence.change}")
    assert failing_cycles(upgraded) == {3}


def test_evidence_from_before_the_upgrade_stays_sealed(upgraded, filled):
    close_and_verify(upgraded, *filled.seals)
    upgraded.tamper("UPDATE sagdb.response SET reason = 'false' WHERE NOT proceed")
    assert failing_cycles(upgraded) == {1, 2, 3}


PRUNING = {"case_pruning": "SET db_user = 'false'", "pruned_row": "SET key = key || 'x' WHERE part = 'verdict'"}


def test_the_cycles_that_a_release_sealed_verify_once_their_cases_are_pruned(upgraded, filled):
    upgraded.sql("SELECT sagdb.end_cycle_now()")
    upgraded.apply(cycle={"length": "1 month"})
    upgraded.set_clock(datetime.now(UTC) + timedelta(days=65))
    upgraded.close(now=False)
    upgraded.sql("SELECT sagdb.record_verdict(ticket, 'appropriate') FROM sagdb.waiting_case")
    succeed(upgraded, "prune", "--older-than", "1 day", "--cases")
    assert [upgraded.count(f"sagdb.{table}") for table in ("alert", "verdict", "response", "retraction")] == [0] * 4
    close_and_verify(upgraded, *filled.seals)
    for table, change in PRUNING.items():
        before = len(upgraded.problems())
        upgraded.tamper(f"UPDATE sagdb.{table} {change}")
        assert len(upgraded.problems()) > before


def test_every_new_table_of_evidence_has_an_entry_here(old, upgraded):
    append_only = """SELECT relname FROM pg_class c JOIN pg_trigger t ON tgrelid = c.oid
                     WHERE relkind <> 'v' AND NOT relispartition AND tgfoid = 'sagdb.refuse_change'::regproc"""
    before, after = ({name for (name,) in site.sql(append_only)} for site in (old, upgraded))
    assert "alert" in before and before <= after
    assert after - before <= {evidence.table for evidence in ADDED} | PRUNING.keys()
