"""Sharing cases, asking about them, and what falls due."""

from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import pytest

from sagdb.cases import casework
from sagdb.mail.sending import token_hash
from tests.mail.post import MAIL, add_addresses, token_in
from tests.support import MORNING, eventually, merged, refusal, with_rule

DAY = timedelta(days=1)
OFFICE = {
    "cycle": {"review_within": "14 days", "holidays": ["2030-03-11"]},
    "actors": {
        "email": "email",
        "manager_email": "(select m.email from staff m where m.staff_id = staff.staff_id + 10)",
        "display": ["last_name"],
    },
    "mail": MAIL | {"office": []},
    "follow_up": {
        "patient": {"within": "60 days", "explain": "Write."},
        "state": {"within": "15 working days"},
        "authority": {"within": "72 hours"},
    },
}


def three_cases(site):
    """Two on staff 3, and one on staff 1, who logs in as alice and is an auditor too."""
    add_addresses(site)
    site.configure(**OFFICE)
    site.sql("SELECT sagdb.set_roles('alice', '{auditor}'), sagdb.set_roles('bob', '{auditor}')")
    site.log((3, 777), (3, 778), (1, 5))
    site.close()


@pytest.fixture
def site(prepared):
    return prepared(three_cases)


def queue(site, *options, role="auditor"):
    return site.json("review", *options, role=role)


def review(site, *arguments, role="auditor"):
    result = site.cli("review", *arguments, role=role)
    assert result.exit_code == 0, result.stderr
    return result


def test_cases_are_taken_assigned_noted_and_sealed(site):
    own, first, second = (case["ticket"] for case in queue(site))
    assert "alice is the actor" in refusal(site.cli("review", own, "--assign", "alice", role="auditor"))
    assert "not a role that is an auditor" in refusal(site.cli("review", own, "--assign", "app", role="auditor"))
    assert "you are the actor" in refusal(site.cli("review", own, "--note", "Fine", role="alice"))
    assert "empty" in refusal(site.cli("review", own, "--note", " ", role="auditor"))
    assert queue(site, "--next", role="alice")[0]["ticket"] == first
    review(site, second, "--assign", "bob", "--note", "Yours\x1b")
    assert [case["owner"] for case in queue(site)] == [None, "alice", "bob"]
    assert [case["ticket"] for case in queue(site, "--mine", role="bob")] == [second]
    assert "auditor noted" in review(site, second).stdout
    review(site, second, "--assign", "none")
    review(site, first, second, "--verdict", "appropriate")
    assert [case["ticket"] for case in queue(site)] == [own] and site.count("sagdb.verdict") == 2
    site.close()
    assert site.problems() == []
    site.tamper("DELETE FROM sagdb.waiting_case")
    site.mend("the queue of cases differs")
    assert [case["ticket"] for case in queue(site)] == [own]


def test_two_officers_who_ask_for_the_next_case_at_once_get_different_ones(site):
    first = site.connect("auditor")
    first.execute("SELECT")
    taken = casework.take_next(first)
    with ThreadPoolExecutor() as pool:
        other = pool.submit(casework.take_next, site.conn("bob"))
        eventually(lambda: site.count("pg_locks WHERE NOT granted"))
        first.commit()
    assert other.result() not in (taken, None)


def test_a_question_gets_one_reminder_unless_it_is_answered(site, post):
    _, first, second = (case["ticket"] for case in queue(site))
    assert (
        "no worker has had a mail server" in review(site, first, "--ask", "manager", "--note", "Is Ms X hers?").stderr
    )
    site.work()
    assert "on its way to staff3@" in review(site, second, "--ask", "user").stderr
    site.work()
    to_manager, _ = post
    assert post.recipients() == ["staff13", "staff3"] and "the account of Smith" in " ".join(
        to_manager.get_content().split()
    )
    assert "Ms X" not in to_manager.get_content() and [case["reply"] for case in queue(site)] == [
        None,
        *["awaited"] * 2,
    ]
    link = token_hash(token_in(to_manager))
    assert site.one("SELECT question FROM sagdb.open_link(%s)", link, role="app") == "Is Ms X hers?"
    site.sql("SELECT sagdb.send_reply(%s, 'She is')", link, role="app")
    for days in (3, 9):
        site.set_clock(MORNING + days * DAY + timedelta(hours=1))
        site.work()
    assert post.recipients()[2:] == ["staff3"] and post[2]["Subject"].startswith("Reminder")
    assert [case["reply"] for case in queue(site)] == [None, "received", "unanswered"]
    site.sql("SELECT sagdb.send_reply(%s, 'Sorry')", token_hash(token_in(post[2])), role="app")
    assert queue(site)[2]["reply"] == "received" and "She is" in review(site, first).stdout


@pytest.mark.parametrize(
    ("damage", "words"),
    [("UPDATE staff SET email = NULL", "no address for the user"), ("UPDATE staff SET email = 'x'", "malformed")],
)
def test_the_officer_is_told_at_once_if_a_question_cannot_go(site, damage, words):
    site.sql(damage)
    ticket = queue(site)[1]["ticket"]
    assert words in refusal(site.cli("review", ticket, "--ask", "user", role="auditor"))
    site.apply()
    assert "no [mail] section" in refusal(site.cli("review", ticket, "--ask", "user", role="auditor"))
    assert site.count("sagdb.notice") == 0


def test_steps_fall_due_and_a_corrected_verdict_withdraws_them(site):
    def due():
        return {step["step"]: (step["due"], step["state"]) for step in site.json("follow-up", role="auditor")}

    ticket = queue(site)[1]["ticket"]
    assert "not a violation" in refusal(site.cli("follow-up", ticket, "patient", role="auditor"))
    site.set_clock(MORNING + 2 * DAY)
    review(site, ticket, "--verdict", "violation")
    assert due() == {
        "authority": ("2030-03-08T00:00:00+00:00", "due"),
        "state": ("2030-03-27", "due"),
        "patient": ("2030-05-04", "due"),
    }
    assert "in the future" in refusal(
        site.cli("review", ticket, "--verdict", "violation", "--known-since", "2031-01-01")
    )
    site.json("import", "-", stdin="actor,subject,at\n1,5,2030-03-01 10:00\n3,777,2030-03-01 10:00\n")
    review(site, ticket, "--verdict", "violation", "--known-since", "2030-03-02")
    assert due()["state"] == ("2030-03-25", "due") and due()["authority"][1] == "overdue"
    assert "steps that are overdue: 1" in site.findings("warn") and "steps that are due: 2" in site.cli("status").stdout
    assert "takes a reason" in refusal(site.cli("follow-up", ticket, "state", "--not-needed"))
    assert "no step 'other'" in refusal(site.cli("follow-up", ticket, "other"))
    site.cli("follow-up", ticket, "state", "--not-needed", "--note", "Not in California", role="auditor")
    site.cli("follow-up", ticket, "authority", role="auditor")
    assert list(due()) == ["patient"]
    assert [step["state"] for step in site.json("follow-up", ticket)] == ["done", "not needed", "due"]
    review(site, ticket, "--verdict", "appropriate")
    assert due() == {} and "steps" not in site.findings("warn")
    assert "15 working days" in refusal(site.run_apply(follow_up={"a": {"within": "2 months"}}))


@pytest.mark.thorough
def test_overdue_cases_are_a_caution_and_a_slow_office_is_told_its_honest_budget(site, post):
    site.apply(**merged(OFFICE, {"cycle": {"budget": 4}, "mail": {"office": ["office@hospital.example"]}}))
    assert queue(site, "--overdue") == [] and "overdue" not in site.findings("warn")
    for day in range(1, 7):
        site.set_clock(MORNING + day * DAY)
        site.log(*[(4, 10 * day + n) for n in range(4)])
        (cycle,) = site.close()[-1:]
        review(site, *[case["ticket"] for case in queue(site, "--cycle", cycle)[:2]], "--verdict", "appropriate")
    site.set_clock(MORNING + 14.5 * DAY)
    assert [(case["age_days"], case["overdue"]) for case in queue(site, "--overdue")] == [(14, True)] * 3
    assert "honest" not in site.findings("warn")
    site.set_clock(MORNING + 21 * DAY)
    site.cli("close-cycle", role="auditor")
    site.work()
    for text in (site.findings("warn"), site.cli("status").stdout, post[-1].get_content()):
        assert all(words in " ".join(text.split()) for words in ("overdue for a verdict: 15", "budget would be 1"))


def test_a_type_may_be_called_opened(site):
    site.apply(**with_rule("opened", "subject.patient_id = 1234"))
    site.set_clock(MORNING + DAY)
    site.log((4, 1234))
    site.sql("SELECT sagdb.open_case('11', '1500', 'why')")
    site.close()
    assert [case["type"] for case in queue(site)].count("opened") == 2
