"""Who gets a notice, and what it says."""

from datetime import timedelta

import pytest
from psycopg import errors

from sagdb.mail.sending import token_hash
from tests.mail.post import MAIL, NOTICES, giving_notices, token_in
from tests.support import MORNING, VIP, merged, refusal, watching

HOUR = timedelta(hours=1)


@pytest.fixture
def site(prepared):
    return prepared(giving_notices)


def states(site):
    return sorted((m["actor"], m["state"], m["notices"], m["cause"]) for m in site.json("mail", role="auditor"))


def test_a_notice_says_when_and_no_more_and_its_reply_is_on_the_sealed_case(site, post):
    site.sql("INSERT INTO access_log VALUES (1, 777, %s)", MORNING - 2 * HOUR)
    site.log((11, VIP))
    assert site.decided(2, 5)[1] in ("allow", "warn")
    (message,) = post
    text, token = message.get_content(), token_in(message)
    assert message["To"] == "staff1@hospital.example" and "Tuesday 2030-03-05 at 07:00 (UTC)" in text
    assert "may be audited" in " ".join(text.split()) and f"https://staff.example/sagdb/reply/{token}" in text
    rest = text.replace(token, "").lower() + message["Subject"]
    assert not any(secret in rest for secret in ("777", "smith", "family", "share"))
    assert token not in site.program("pg_dump", site.dsn("postgres"))

    def reply(written, link=token):
        return site.one("SELECT sagdb.send_reply(%s, %s)", token_hash(link), written, role="app")

    assert site.sql("SELECT subject, replies FROM sagdb.open_link(%s)", token_hash(token), role="app") == [(None, 0)]
    assert [reply("On call\x1b[2J"), reply("On call\x1b[2J"), reply("A guess", "other")] == [True, True, False]
    with pytest.raises(errors.InvalidParameterValue):
        reply(" ")
    ticket = site.alerts("actor = '1'")[0]["ticket"]
    shown = " ".join(site.cli("review", ticket, role="auditor").stdout.split())
    assert "mailed to staff1@hospital.example" in shown and shown.count("Whoever held the mail's link") == 1
    assert "On call" in shown and "\x1b" not in shown
    site.close()
    assert site.problems() == []
    site.set_clock(MORNING + 14 * 24 * HOUR)
    assert not reply("Too late")
    site.tamper("UPDATE sagdb.reply SET text = 'false'")
    assert "reply" in site.problems()[0]


def test_a_person_gets_one_mail_in_twelve_hours_and_a_pair_one_in_notice_every(site, post):
    def at(hours, *pairs):
        site.set_clock(MORNING + hours * HOUR)
        if pairs:
            site.log(*pairs)
        site.work()
        return [message.get_content().count("(UTC)") for message in post]

    assert at(0, (1, 1), (1, 2)) == at(1, (1, 3)) == at(11.9, (1, 4)) == [2]
    assert "mail" not in site.findings("warn").lower()
    assert at(12) == at(48, (1, 1)) == [2, 2]
    assert ("1", "withheld", 1, "the pair had a notice within notice_every") in states(site)
    assert at(31 * 24, (1, 1)) == [2, 2, 1]


def test_none_goes_for_history_a_retraction_an_old_access_or_a_user_under_investigation(site, post, monkeypatch):
    def load(actor, ago, *options):
        site.json("import", "-", *options, stdin=f"actor,subject,at\n{actor},1,{MORNING - ago * HOUR}\n")

    monkeypatch.delenv("SAGDB_SMTP")
    site.json("open-case", 4, 9, "--reason", "A complaint", role="auditor")
    load(1, 1)
    for actor, ago in ((2, 1), (3, 169), (4, 1), (5, 1), (6, 167)):
        load(actor, ago, "--live")
    site.work()
    assert post == [] and "wait to be mailed: 3" in site.findings("warn") and "SAGDB_SMTP" in site.cli("status").stdout
    site.cli("import", "--retract", 2, "--reason", "The wrong file")
    site.json("open-case", 5, 9, "--reason", "Another", role="auditor")
    monkeypatch.setenv("SAGDB_SMTP", post.url)
    site.work()
    assert post.recipients() == ["staff6"]
    causes = {actor: cause for actor, state, _, cause in states(site) if state == "withheld"}
    assert [causes[actor].split()[-1] for actor in "2345"] == ["retracted", "old", "yet", "yet"]


def test_max_notices_stops_a_wrong_rule_and_the_dry_run_counts_first(site, post):
    site.apply(**NOTICES, watch=[])
    site.sql("INSERT INTO access_log SELECT n, n, %s FROM generate_series(1, 10) n", MORNING)
    capped = merged(NOTICES, {"cycle": {"max_notices": 3}, "watch": watching("access_log", at="seen_at")})
    assert "10 to 10 people for the last 7 days" in site.run_apply("--dry-run", **capped).stdout
    site.apply(**capped)
    for first in (1, 3):
        site.log(*[(n, n) for n in range(first, first + 2)])
        site.work()
    assert len(post) == 3 and "over max_notices in the last 7 days: 1" in site.findings("warn")
    site.set_clock(MORNING + 24 * HOUR)
    site.log((4, 4))
    site.work()
    assert post.recipients()[3:] == ["staff4"]


def test_switching_notices_off_stops_those_that_wait(site, post, monkeypatch):
    monkeypatch.delenv("SAGDB_SMTP")
    site.log((1, 1))
    site.work()
    site.apply(mail=MAIL)
    monkeypatch.setenv("SAGDB_SMTP", post.url)
    site.work()
    assert post == [] and states(site) == [("1", "withheld", 1, "notices of its type were switched off")]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"mail": {"sender": "privacy"}}, "mail.sender must be an address"),
        ({"mail": {"office": ["a@b.example, c@d.example"]}}, "mail.office must be an address"),
        ({"mail": {"gateway_url": "http://staff.example"}}, "mail.gateway_url must be https"),
        ({"actors": {"email": "mail"}}, "actors.email: public.staff has no column"),
        ({"cycle": {"max_notices": 1.5}}, "cycle.max_notices"),
    ],
)
def test_a_wrong_setting_is_named(site, changes, words):
    assert words in refusal(site.run_apply(**merged(NOTICES, changes)))
    assert "no notice can be mailed" in site.run_apply(types=NOTICES["types"]).stderr


def test_the_office_gets_the_counts_and_the_seal_of_each_close(site, post):
    site.log((1, 777))
    site.work()
    site.sql("ALTER TABLE access_log DISABLE TRIGGER USER")
    site.json("close-cycle", "--now", role="auditor")
    site.cli("close-cycle", "--cycle", 1, role="auditor")
    site.close()
    site.work()
    _, first, second = (" ".join(message.get_content().split()) for message in post)
    seals = [seal for (seal,) in site.sql("SELECT seal FROM sagdb.seal ORDER BY cycle_id")]
    for words in ("Alerts: 1.", "Notices: 1 sent", "verdict: 1", "Leads", "is disabled", "sagdb/audits", seals[0]):
        assert words in first
    assert seals[1] in second and post.recipients()[1:] == ["office", "office"]
    assert "777" not in first.replace(seals[0], "") and "smith" not in first.lower()
