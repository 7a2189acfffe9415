"""A graver access after a mild one."""

import pytest

from sagdb.game.chance import uniform
from tests.support import EXPORT, ORDINARY, PROTECT, SIZES, merged, watching

SILENT = merged(EXPORT, {"types": {"family": {"warn": "never"}}})


def set_up(bare):
    bare.sql("ALTER TABLE access_log ADD verb text DEFAULT 'read'")
    bare.configure(**SILENT, watch=watching("access_log", action="verb", at="seen_at"), protect=PROTECT)


@pytest.fixture
def site(prepared):
    return prepared(set_up)


def told(site):
    return [(a["type"], a["signal"], a["response"]) for a in sorted(site.alerts(), key=lambda a: a["type"])]


@pytest.mark.many_cases
@pytest.mark.parametrize("first", ["gate", "watch", "queued watch", "queued request"])
def test_it_is_warned_audited_once_at_its_own_probability_and_shown(site, first):
    site.log((1, 1)) if "watch" in first else site.request(1, 1)
    if "queued" not in first:
        site.work()
    ticket, outcome, _ = site.decided(1, 1, action="export")
    assert outcome == "warn" and site.request(1, 1, action="export")[0] == ticket
    site.respond(ticket, True)
    assert site.request(1, 1)[1] == "allow"
    (audit,) = site.json("close-cycle", "--now", role="auditor")
    assert (audit["ticket"], audit["type"]) == (str(ticket), "export")
    assert "also raised family" in site.cli("review", ticket, role="auditor").stdout
    mild = site.alerts("type = 'family'")[0]["ticket"]
    assert "under its other alert" in site.cli("review", mild, role="auditor").stdout
    by_rule = {row["name"]: row["alerts"] for row in site.json("report", role="auditor") if row["scope"] == "rule"}
    assert (by_rule["export"], site.problems()) == (1, [])
    site.check_invariants()


def test_a_milder_access_raises_nothing_more(site):
    ticket, *_ = site.decided(1, 1, action="export")
    assert site.request(1, 1)[:2] == (ticket, "warn")
    site.respond(ticket, True)
    site.log((1, 1))
    assert told(site) == [("export", "warn", "proceed")]
    site.work()
    assert (site.count("sagdb.alert"), site.count("sagdb.queue")) == (1, 0)


def test_a_graver_one_that_is_quit_leaves_the_mild_one_in_the_draw(site):
    site.decided(1, 1)
    site.respond(site.decided(1, 1, action="export")[0], False)
    assert site.request(1, 1)[1] == "allow"
    assert [audit["type"] for audit in site.json("close-cycle", "--now", role="auditor")] == ["family"]


@SIZES
def test_watched_rows_of_both_kinds_in_one_statement(site, filler):
    rows = ["(1, 1, '2030-01-01', 'read')", "(1, 1, '2030-01-02', 'export')", "(1, 1, '2030-01-03', 'read')"]
    site.sql(f"INSERT INTO access_log VALUES {', '.join(rows + [f'(1, {ORDINARY}, NULL, NULL)'] * filler)}")
    site.close()
    assert (told(site), site.count("sagdb.draw")) == ([("export", "none", None), ("family", "none", None)], 1)


@pytest.mark.parametrize("answer", [None, False], ids=["left open", "quit"])
def test_a_warning_is_not_escaped_by_asking_for_something_graver(site, answer):
    site.apply(
        **merged(
            EXPORT, {"cycle": {"policy": "sse"}, "types": {"family": {"warn": "always"}, "export": {"warn": "optimal"}}}
        ),
        protect=PROTECT,
    )
    ticket, *_ = site.decided(1, 1)
    if answer is not None:
        site.respond(ticket, answer)
    assert (site.decided(1, 1, action="export")[1], site.visible(1)) == ("warn", [])
    mild, graver = site.alerts()
    assert graver["basis"] == "look-back" and graver["audit_probability"] >= mild["audit_probability"]


def test_both_signals_come_from_the_pairs_one_random_number(site):
    optimal = {"cycle": {"policy": "robust"}, "types": {"export": {"warn": "optimal", "expected_alerts": 60}}}
    site.apply(**merged(EXPORT, optimal))
    for action in ("read", "export"):
        tickets = [site.request(1, subject, action=action)[0] for subject in range(1, 31)]
        site.work()
        for ticket in tickets:
            site.respond(ticket, True)
    secret = bytes(site.one("SELECT secret FROM sagdb.secret"))
    found = site.sql("SELECT subject, signal, warn_audit + warn_skip FROM sagdb.alert WHERE basis = 'drawn'")
    assert len(found) == 60 and {signal for _, signal, _ in found} == {"warn", "silent"}
    for subject, signal, share in found:
        assert (signal == "warn") == (uniform(secret, "signal", "1", subject) < share)
    site.close()
    assert (site.count("sagdb.draw"), site.problems()) == (30, [])
    site.check_invariants()


def test_a_type_that_always_warns_counts_as_graver_at_equal_payoffs(site):
    site.apply(**merged(SILENT, {"types": {"export": {"auditor_missed": -400}}}))
    site.decided(1, 1)
    assert site.decided(1, 1, action="export")[1] == "warn"


def test_a_denial_stands_for_the_pair(site):
    site.apply(**SILENT, cycle={"timeout": "1 ms", "on_timeout": "deny"})
    assert site.sql("CALL sagdb.ask('1', '1')", role="app")[0][1] == "deny"
    site.work()
    assert site.request(1, 1, action="export")[1] == "deny"


def test_the_worker_keeps_the_cap_and_the_floor_and_status_says_when_it_cannot(site):
    site.apply(
        cycle={"policy": "targeted", "max_warnings": 3, "min_audit": 0.02},
        types={"family": {"expected_alerts": 4}, "vip": {"expected_alerts": 0}},
    )
    for subject in range(1, 41):
        site.request(1, subject)
        if subject % 4 == 0:
            site.work()
    assert site.one("SELECT warnings FROM sagdb.budget") == site.count("sagdb.alert WHERE signal = 'warn'") <= 3
    site.close()
    assert any("lowered to" in warning for warning in site.apply(cycle={"min_audit": 0.5}).warnings)
    site.decided(2, 1)
    assert "could not pay for min_audit" in site.cli("status").stdout
