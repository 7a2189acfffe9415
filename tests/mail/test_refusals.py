"""A relay that refuses or dawdles, a restore, and an address that has changed hands."""

import time
from datetime import timedelta

import pytest

from tests.mail.post import MAIL, NOTICES, giving_notices
from tests.support import MORNING, merged, refusal

DAY = timedelta(days=1)
TWO = merged(NOTICES, {"mail": {"office": ["one@hospital.example", "Two <two@hospital.example>"]}})


@pytest.fixture
def site(prepared):
    return prepared(giving_notices)


def once(site):
    return site.cli("worker", "--once", role="worker")


def states(site, kind=None):
    return sorted(m["state"] for m in site.json("mail", role="auditor") if kind in (None, m["kind"]))


def failed(site):
    return site.one("SELECT mail_failed FROM sagdb.health")


@pytest.mark.many_cases
@pytest.mark.parametrize(
    ("stage", "answer"),
    [
        ("*", "554 5.7.1 Relay access denied"),
        ("*", "550 5.7.54 SMTP; Unable to relay recipient in non-accepted domain"),
        ("*", "550 5.1.8 Access denied, bad outbound sender"),
        ("*", "550 relay not permitted"),
        ("*", "550 Access denied - Invalid HELO name"),
        ("DATA", "550 5.4.5 Daily user sending quota exceeded"),
        ("DATA", "554 5.2.252 SendAsDenied"),
    ],
)
def test_a_refused_sender_loses_no_mail(site, post, stage, answer):
    post.answers = {stage: answer}
    site.log((1, 1), (2, 1))
    site.json("close-cycle", "--now", role="auditor")
    codes = answer[:3] if "." not in answer else " ".join(answer.split()[:2])
    line = refusal(once(site))
    assert codes in line and "staff" not in line
    assert [(m["state"], m["tries"], codes in m["cause"]) for m in site.json("mail")] == [("waiting", 1, True)] * 3
    post.answers = {}
    assert once(site).exit_code == 0
    assert sorted(post.recipients()) == ["office", "staff1", "staff2"]


@pytest.mark.parametrize("answer", ["550 5.1.1 Nobody", "550 5.1.10 RecipientNotFound", "550 Unrouteable address"])
def test_a_bad_address_is_final_until_it_is_mended_and_retried(site, post, answer):
    post.answers = {"staff1@hospital.example": answer}
    site.log((1, 1))
    assert once(site).exit_code == 0
    assert (states(site), failed(site)) == (["failed"], 1)
    site.sql("UPDATE staff SET email = 'new@hospital.example' WHERE staff_id = 1")
    assert "wait again: 1" in site.cli("mail", "--retry", role="auditor").stderr
    assert "No mail has failed" in site.cli("mail", "--retry", role="auditor").stderr
    site.work()
    assert (post.recipients(), states(site), failed(site)) == (["new"], ["sent"], 0)
    site.close()
    assert len(site.json("review", site.json("review")[0]["ticket"])[0]["notices"]) == 1 and site.problems() == []


def test_each_office_address_gets_a_digest_once_and_a_retry_ends(site, post):
    site.apply(**TWO)
    post.answers = {"two@hospital.example": "452 4.2.2 Mailbox full"}
    site.json("close-cycle", "--now", role="auditor")
    for days in (0, 1, 4):
        site.set_clock(MORNING + days * DAY + timedelta(minutes=1))
        site.work()
        assert (post.recipients(), states(site)) == (["one"], ["sent", "waiting"])
    site.set_clock(MORNING + 6 * DAY)
    site.work()
    assert (post.recipients(), states(site), failed(site)) == (["one"], ["failed", "sent"], 1)
    post.answers = {}
    site.cli("mail", "--retry")
    site.work()
    assert post.recipients() == ["one", "two"] and post[0].get_content() == post[1].get_content()


def test_a_digest_follows_a_corrected_office_address(site, post):
    post.answers = {"office@hospital.example": "550 5.1.1 Nobody"}
    site.json("close-cycle", "--now", role="auditor")
    site.work()
    site.apply(**merged(NOTICES, {"mail": MAIL | {"office": ["right@hospital.example"]}}))
    site.cli("mail", "--retry")
    site.work()
    assert post.recipients() == ["right"] and "Audits drawn" in post[0].get_content() and failed(site) == 0


@pytest.mark.slow
def test_a_relay_that_is_slow_to_answer_gets_one_copy(site, post):
    post.on_message = lambda: time.sleep(22)
    site.log((1, 1))
    assert once(site).exit_code == 0
    assert (len(post), states(site)) == (1, ["sent"])


def test_a_restored_backup_sends_under_the_same_ids(site, post, copies, monkeypatch):
    monkeypatch.delenv("SAGDB_SMTP")
    site.log((1, 1), (1, 2), (2, 1))
    site.json("close-cycle", "--now", role="auditor")
    site.cli("review", site.json("review")[0]["ticket"], "--ask", "user", role="auditor")
    queued = {m["mail_id"] for m in site.json("mail")}
    backup = site.program("pg_dump", site.dsn("postgres"))
    monkeypatch.setenv("SAGDB_SMTP", post.url)
    with copies.of("template0") as restored:
        restored.program("psql", "-Xq", "-vON_ERROR_STOP=1", restored.dsn("postgres"), stdin=backup)
        for each in (site, restored):
            each.work()
            each.set_clock(MORNING + 4 * DAY)
            each.work()
    ids = [message["Message-ID"][1:37] for message in post]
    assert len(ids) == 10 and ids[:5] == ids[5:] and set(ids[:4]) == queued


@pytest.mark.parametrize("spelling", ["staff1@hospital.example", " New Hire <STAFF1@hospital.example>"])
def test_mail_to_an_address_that_two_users_have_is_held(site, post, spelling):
    site.sql("UPDATE staff SET email = %s WHERE staff_id = 12", spelling)
    site.log((2, 1))
    (opened,) = site.json("open-case", 1, 1, "--reason", "a complaint", role="auditor")
    asked = site.cli("review", opened["ticket"], "--ask", "user", role="auditor")
    site.work()
    assert post.recipients() == ["staff2"] and "is held" in asked.stderr
    (held,) = [m for m in site.json("mail") if m["state"] == "waiting"]
    assert "several users have this address" in held["cause"] and "wait to be mailed: 1" in site.findings("warn")
    site.sql("UPDATE staff SET email = 'own@hospital.example' WHERE staff_id = 1")
    site.work()
    assert post.recipients() == ["staff2", "own"]


def test_apply_says_that_max_notices_acts_at_once(site):
    site.log((1, 1))
    site.work()
    said = site.run_apply(**merged(NOTICES, {"cycle": {"max_notices": 0}})).stderr
    assert "max_notices, notice_every and review_within act at once" in said
    site.log((2, 1))
    site.work()
    assert states(site) == ["dropped", "waiting"]


def test_one_disabled_mailbox_waits_without_failing_the_worker(site, post):
    post.answers = {"staff1@hospital.example": "550 5.2.1 Mailbox disabled"}
    site.log((1, 1), (2, 1))
    assert once(site).exit_code == 0 and states(site) == ["sent", "waiting"]


def test_a_digest_that_schema_0003_failed_to_send_to_the_whole_office_is_retried(site, post):
    site.close()
    site.sql("DELETE FROM sagdb.outbox")
    joined = "One <one@hospital.example>, Two <two@hospital.example>"
    site.sql("INSERT INTO sagdb.delivery (kind, cycle_id, outcome, address) VALUES ('digest', 1, 'failed', %s)", joined)
    site.apply(**TWO)
    site.cli("mail", "--retry")
    site.work()
    assert post.recipients() == ["one", "two"] and failed(site) == 0


def test_a_notice_that_is_out_of_date_stays_failed_with_its_cause(site, post):
    post.answers = {"staff1@hospital.example": "550 5.1.1 Nobody", "staff2@hospital.example": "451 4.3.0 Later"}
    site.sql("INSERT INTO access_log VALUES (1, 1, %s), (2, 1, %s)", *[MORNING - 5 * DAY] * 2)
    site.work()
    post.answers = {}
    site.set_clock(MORNING + 3 * DAY)
    assert "stay failed, as the access is a week old or the case has moved on: 2" in site.cli("mail", "--retry").stderr
    site.work()
    causes = {m["actor"]: m["cause"] for m in site.json("mail")}
    assert (post, failed(site)) == ([], 2) and "5.1.1" in causes["1"] and "a week old; the mail server" in causes["2"]
