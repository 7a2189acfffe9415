"""No case waits for ever: not for a reply, an owner who has gone, or a deadline that was never set."""

from datetime import timedelta

import pytest

from sagdb.mail.sending import token_hash
from tests.cases.test_casework import OFFICE, queue, review, three_cases
from tests.mail.post import giving_notices, token_in
from tests.support import MORNING, merged, refusal

DAY = timedelta(days=1)


@pytest.fixture
def site(prepared):
    return prepared(three_cases)


def only_case(site):
    """Judges the other two."""
    first, *others = (case["ticket"] for case in queue(site))
    review(site, *others, "--verdict", "appropriate")
    return first


def answer(site, message):
    assert site.one("SELECT sagdb.send_reply(%s, 'On call')", token_hash(token_in(message)), role="app")


def is_offered(site):
    return bool(site.cli("review", "--next", role="auditor").stdout)


@pytest.mark.many_cases
@pytest.mark.parametrize(("reminded_on", "ends_on"), [(3, 6), (5, 8), (None, 6)])
def test_the_wait_for_a_reply_ends_three_days_after_the_reminder(site, post, reminded_on, ends_on):
    ticket = only_case(site)
    review(site, ticket, "--ask", "user")
    site.work()
    if reminded_on:
        site.set_clock(MORNING + (reminded_on + 0.01) * DAY)
        site.work()
    assert len(post) == 1 + bool(reminded_on)
    site.set_clock(MORNING + (ends_on - 0.1) * DAY)
    assert not is_offered(site)
    site.set_clock(MORNING + (ends_on + 0.1) * DAY)
    assert is_offered(site) and queue(site)[0]["reply"] == "unanswered"
    assert "No reply had come by" in " ".join(site.cli("review", ticket).stdout.split())


def test_a_question_that_no_worker_sends_does_not_hold_its_case(site):
    review(site, only_case(site), "--ask", "user")
    assert "1 awaiting a reply" in site.cli("review", "--next", role="auditor").stderr
    site.set_clock(MORNING + 7 * DAY)
    assert is_offered(site) and queue(site)[0]["reply"] == "not delivered"


def test_a_second_question_has_a_state_of_its_own(site, post):
    ticket = only_case(site)
    for expected in ("awaited", "awaited"):
        review(site, ticket, "--ask", "user")
        site.work()
        assert queue(site)[0]["reply"] == expected
        answer(site, post[-1])
        assert queue(site)[0]["reply"] == "received"


def test_an_answered_notice_does_not_answer_a_question(prepared, post):
    site = prepared(giving_notices)
    site.log((1, 1))
    site.work()
    answer(site, post[0])
    site.close()
    (case,) = queue(site)
    assert case["reply"] == "received"
    post.answers = {"staff1@hospital.example": "550 5.1.1 Has left"}
    review(site, case["ticket"], "--ask", "user")
    site.work()
    assert queue(site)[0]["reply"] == "not delivered"


@pytest.mark.many_cases
@pytest.mark.parametrize(
    "how",
    [
        "revoke",
        "group",
        "ALTER ROLE leaver NOLOGIN",
        "ALTER ROLE leaver VALID UNTIL '2020-01-01'",
        "ALTER ROLE leaver RENAME TO left_us",
    ],
)
def test_a_former_officers_cases_are_free(site, how):
    ticket, leaver = only_case(site), site.role("leaver", "IN ROLE bob" * (how == "group"))
    if how != "group":
        site.cli("grant", "auditor", leaver)
    review(site, ticket, "--assign", leaver)
    assert not is_offered(site)
    if how.startswith("ALTER"):
        site.sql(how, role="postgres")
    else:
        said = site.cli("revoke", "auditor", "bob" if how == "group" else leaver).stderr
    try:
        assert [case["owner"] for case in queue(site)] == [None]
        assert is_offered(site) and queue(site, "--mine")[0]["ticket"] == ticket
        assert (
            how.startswith("ALTER") or "free the open cases that leaver had taken, for any auditor to take: 1" in said
        )
    finally:
        if "RENAME" in how:
            site.sql("ALTER ROLE left_us RENAME TO leaver", role="postgres")


def test_a_case_without_a_deadline_is_pointed_out_after_a_month(site):
    site.apply(**merged(OFFICE, {"cycle": {"review_within": None}}))
    site.set_clock(MORNING + 29 * DAY)
    assert "for a verdict" not in site.findings("warn")
    site.set_clock(MORNING + 31 * DAY)
    assert "waited over 30 days for a verdict: 3" in site.findings("warn")


@pytest.mark.parametrize(
    ("day", "words"),
    [("0030-03-05", "before the first access"), ("2030-03-04", "on 2030-03-05"), ("2030-03-06", "future")],
)
def test_a_violation_is_not_known_before_it_happens(site, day, words):
    ticket = queue(site)[0]["ticket"]
    assert words in refusal(site.cli("review", ticket, "--verdict", "violation", "--known-since", day))
    assert site.count("sagdb.verdict") == 0
    review(site, ticket, "--verdict", "violation", "--known-since", "2030-03-05")


def test_a_case_without_an_access_refuses_only_an_absurd_day(site):
    (opened,) = site.json("open-case", 15, 1500, "--reason", "a complaint")
    judge = (opened["ticket"], "--verdict", "violation", "--known-since")
    assert "ten years" in refusal(site.cli("review", *judge, "0030-03-05"))
    review(site, *judge, "2029-03-05")
