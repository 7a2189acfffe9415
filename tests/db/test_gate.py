"""The gate's SQL calls."""

import json
import time
import uuid

import psycopg
import pytest
from psycopg import errors

from tests.support import ORDINARY, VIP, with_rule


def test_an_ordinary_access_is_logged_and_allowed(site):
    assert site.request(1, ORDINARY) == (None, "allow", None)
    assert site.sql("SELECT actor, subject, action, source FROM sagdb.accesses") == [("1", "1500", "read", "gate")]
    assert site.alerts() == []


def test_from_request_to_proceed(site):
    ticket, outcome, _ = site.request(1, VIP)
    assert outcome == site.decision(ticket)[1] == "pending"
    assert [(a["ticket"], a["type"], a["rules"], a["signal"]) for a in site.alerts()] == [
        (ticket, "vip", ["vip"], None)
    ]
    site.work()
    assert site.decision(ticket) == site.request(1, VIP) == (ticket, "warn", "A VIP. Go on?")
    assert site.respond(ticket, True, "On call") == site.request(1, VIP) == (ticket, "allow", None)
    assert site.respond(ticket, False)[1] == "allow"
    assert [(a["signal"], a["response"]) for a in site.alerts()] == [("warn", "proceed")]


def test_one_who_quit_is_warned_again(site):
    ticket, *_ = site.decided(1, VIP)
    assert site.respond(ticket, False)[1] == site.respond(ticket, False)[1] == site.decision(ticket)[1] == "deny"
    assert site.request(1, VIP)[1] == site.decision(ticket)[1] == "warn"
    assert site.count("sagdb.response") == 1
    assert site.respond(ticket, True)[1] == "allow"


def test_only_a_warning_takes_a_response(site):
    site.apply(types={"vip": {"warn": "never"}})
    ticket, *_ = site.request(1, VIP)
    with pytest.raises(errors.ObjectNotInPrerequisiteState, match="still pending"):
        site.respond(ticket, True)
    site.work()
    assert site.respond(ticket, False)[1] == "allow"
    assert site.count("sagdb.response") == 0
    with pytest.raises(errors.InsufficientPrivilege, match="unknown, or not yours"):
        site.decision(uuid.uuid4())
    with pytest.raises(errors.NullValueNotAllowed):
        site.respond(ticket, None)


@pytest.mark.parametrize("outcome", ["warn", "allow", "deny"])
def test_a_timeout_is_final_and_gets_plain_coverage(site, outcome):
    site.apply(cycle={"timeout": "1 ms", "on_timeout": outcome})
    ticket, *_ = site.request(1, 1)
    time.sleep(0.002)
    assert site.decision(ticket)[1] == outcome
    site.work()
    assert site.decision(ticket)[1] == site.request(1, 1)[1] == outcome
    ((signal, promise, coverage),) = site.sql(
        "SELECT signal, audit_probability, warn_audit + silent_audit FROM sagdb.alert"
    )
    assert signal == "none" and promise == coverage > 0


def test_a_late_worker_still_wins_if_nobody_took_the_timeout(site):
    site.apply(cycle={"timeout": "1 ms", "on_timeout": "deny"})
    assert site.decided(1, VIP)[1] == "warn"


def test_an_uncommitted_timeout_holds_up_nobody_else(site):
    site.apply(cycle={"timeout": "1 ms", "on_timeout": "deny"})
    held, other = site.request(1, VIP)[0], site.request(2, VIP)[0]
    host = site.connect("app")
    assert host.execute("SELECT outcome FROM sagdb.decision(%s)", [held]).fetchone() == ("deny",)
    assert site.work() == 1 and site.decision(other)[1] == "warn"
    host.commit()
    assert site.work() == 1 and site.decision(held)[1] == "deny"
    assert [a["signal"] for a in site.alerts("actor = '1'")] == ["none"]


def test_sleeping_before_the_commit_does_not_force_the_timeout(site):
    site.apply(cycle={"timeout": "1 s", "on_timeout": "allow"})
    user = site.connect("alice")
    (ticket,) = user.execute("SELECT ticket FROM sagdb.request_access('1', '2000')").fetchone()
    user.execute("SELECT pg_sleep(1.05)")
    assert user.execute("SELECT outcome FROM sagdb.decision(%s)", [ticket]).fetchone() == ("pending",)
    site.sql("SELECT sagdb.heartbeat(gen_random_uuid(), 'one that is between two polls')", role="worker")
    user.commit()
    assert site.decision(ticket, "alice")[1] == "pending"


def test_ask_waits_for_the_worker_or_the_timeout(site):
    with site.workers():
        assert site.sql("CALL sagdb.ask('1', '2000')", role="app")[0][1:] == ("warn", "A VIP. Go on?")
    assert site.sql("CALL sagdb.ask('1', '1500')", role="app") == [(None, "allow", None)]
    site.apply(cycle={"timeout": "20 ms", "on_timeout": "deny"})
    site.close()
    assert site.sql("CALL sagdb.ask('2', '2000')", role="app")[0][1] == "deny"


def test_ask_in_a_transaction_block_says_what_to_do(site):
    with pytest.raises(errors.InvalidTransactionTermination, match="request_access, COMMIT"):
        site.connect("app").execute("CALL sagdb.ask('1', '2000')")


def test_a_read_only_transaction_is_named_as_the_cause(site):
    host = site.connect("app")
    host.read_only = True
    with pytest.raises(errors.ReadOnlySqlTransaction, match="this transaction is read-only"):
        host.execute("SELECT sagdb.request_access('1', '1')")


def test_a_large_context_is_stored_and_only_alerts_notify_with_nothing(site):
    listener, context = site.connect(autocommit=True), {"note": "é漢" * 4000}
    listener.execute("LISTEN sagdb")
    site.request(1, ORDINARY)
    site.sql("SELECT sagdb.request_access('1', '1', 'print', %s)", json.dumps(context), role="app")
    site.sql("NOTIFY sagdb, 'end'")
    assert [n.payload for n in listener.notifies(stop_after=2)] == ["", "end"]
    assert site.one("SELECT context FROM sagdb.accesses WHERE action = 'print'") == context


@pytest.mark.parametrize(
    ("arguments", "what"),
    [
        ("repeat('é', 257), '1'", "actor key"),
        ("'1', repeat('9', 10000000)", "subject key"),
        ("'1', '1', repeat('a', 513)", "action"),
        ("'1', '1', 'read', to_jsonb(repeat('a', 262144))", "context"),
    ],
)
def test_oversized_input_is_refused(site, arguments, what):
    with pytest.raises(errors.ProgramLimitExceeded, match=f"the {what} is too long.*the limit is"):
        site.sql(f"SELECT sagdb.request_access({arguments})", role="app")
    assert site.count("sagdb.accesses") == 0


def test_an_oversized_reason_is_refused_and_the_warning_stands(site):
    ticket, *_ = site.decided(1, VIP)
    with pytest.raises(psycopg.Error, match="the reason is too long"):
        site.respond(ticket, True, "a" * 32769)
    assert site.decision(ticket)[1] == "warn"


def test_rules_can_read_the_access(site):
    site.apply(**with_rule("export", "access.action = 'export' AND access.context ->> 'rows' LIKE '1%' -- many"))
    site.sql("""SELECT sagdb.request_access('11', '1500', 'export', '{"rows": 100}')""", role="app")
    site.request(12, ORDINARY)
    assert [(a["actor"], a["type"]) for a in site.alerts()] == [("11", "export")]


def test_before_the_first_apply_accesses_are_kept_and_screened_later(bare):
    assert bare.request(1, 1, role="owner") == (None, "allow", None)
    bare.configure()
    assert [a["type"] for a in bare.alerts()] == ["family"]
