from datetime import timedelta

import pytest

from tests.support import MORNING, ORDINARY, VIP, refusal, with_rule


def explain(site, actor, subject, *options):
    (found,) = site.json("explain", actor, subject, *options, role="auditor")
    return found | {"text": " ".join(found["explanation"])}


def test_the_odds_are_those_that_the_worker_then_uses_and_nothing_is_stored(site):
    site.apply(types={"vip": {"warn": "never"}})
    found = explain(site, "001", 1)
    assert (found["actor"], found["rules"], found["type"], found["ticket"]) == ("1", ["name"], "family", None)
    assert 0 < found["warn_probability"] < 1 and "They share a name." in found["text"] and "No worker" in found["text"]
    assert "if warned" in site.cli("explain", 1, 1).stdout
    assert site.count("sagdb.accesses") == site.count("sagdb.queue") == site.count("sagdb.unscreened") == 0

    site.decided(1, 1)
    warned, audited = site.sql("SELECT warn_audit + warn_skip, warn_audit + silent_audit FROM sagdb.alert")[0]
    assert (found["warn_probability"], found["audit_probability"]) == pytest.approx((warned, audited))
    again = explain(site, 1, 1)
    assert again["ticket"] and "has its alert for this cycle" in again["text"]


@pytest.mark.parametrize(
    ("changes", "actor", "subject", "why"),
    [
        ({}, 1, ORDINARY, "No rule matches"),
        ({"exemptions": {"ward": {"when": "true"}}}, 1, 1, "The exemption ward matches. The access is exempt"),
        ({}, 99, 1, "staff has no such actor"),
        ({}, 1, "x", "no value of public.patient.patient_id"),
        ({"types": {"family": {"warn": "never"}}}, 1, 1, 'warn = "never"'),
        ({"cycle": {"budget": 500}}, 1, 1, "enough to deter"),
        ({"cycle": {"policy": "sse"}}, 1, 1, "sse does not warn"),
        (
            with_rule("bad", "1 / (subject.weight - 1) > 0"),
            11,
            1,
            "raise an error, so the screening is incomplete: rules.bad",
        ),
    ],
)
def test_why_was_i_not_warned(site, changes, actor, subject, why):
    site.apply(**changes)
    found = explain(site, actor, subject)
    assert why in found["text"] and not found["warn_probability"]


def test_a_watched_row_that_came_first_and_an_earlier_quit(site):
    site.log((11, VIP))
    assert "too late to be warned" in explain(site, 11, VIP)["text"]
    site.respond(site.decided(12, VIP)[0], False)
    site.set_clock(MORNING + timedelta(days=1))
    found = explain(site, 12, VIP)
    assert found["warn_probability"] == 1 and "quit a warning" in found["text"]


def test_rules_see_the_action_and_only_auditors_may_ask(site):
    site.apply(**with_rule("export", "access.action = 'export'"))
    assert (explain(site, 11, 1, "--action", "export")["rules"], explain(site, 11, 1)["rules"]) == (["export"], [])
    for role in ("app", "alice", "worker"):
        assert "permission denied" in refusal(site.cli("explain", 1, 1, role=role))
