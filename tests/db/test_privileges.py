"""Every role against every object. The objects come from the catalog, so a new one starts as forbidden."""

import json

import pytest
from psycopg import errors

from tests.support import MORNING, VIP, refusal

PUBLIC = "permitted is_permitted is_exempt shown_while_detached as_integer as_numeric as_uuid"
ANYONE = f"{PUBLIC} schema_version permitted_integers permitted_uuids permitted_texts permitted_numerics holds_permit"
GATE = "request_access decision respond ask act_as request_list allow_listed require_permit key_text"
DECIDING = (
    "transaction_time open_cycles claim queued_by_type backlog record observed_periods period_alerts history_version "
    "make_partitions_ahead present_faults copy_person_log has_deferred screen_deferred gate_counts keep_tallies "
    "keep_arrivals arrivals retry_mail"
)
EXECUTE = {
    "stranger": PUBLIC,
    "app": f"role_app {ANYONE} {GATE} open_link send_reply use_token hook_settings patient_view",
    "alice": f"role_user {ANYONE} {GATE}",
    "worker": f"role_worker {ANYONE} {DECIDING} heartbeat sign_off tidy rescreen set_aside retry_set_aside "
    "claim_mail finish_mail make_link find_late_keys",
    "auditor": f"role_auditor {ANYONE} {DECIDING} deciding_cycle end_cycle_now lock_for_close begin_close store_draw "
    "store_seal record_verdict actor_name subject_name subject_key same_subjects explain raises_nothing "
    "open_case own_actors spelled_actor accesses_of find_people record_viewing tallies log_version dismiss_lead "
    "search_words is_named receipt write_digest officer add_entry ask_about mend_person_log question_held_for "
    "cycles_to_search keep_leads leads_for_digest",
}
SELECT = {
    "worker": "config cycle budget health faults secret mail latest_config accepted_silence imported_day",
    "auditor": "config cycle budget health faults alerts cycles audits accesses rule alert_type access import "
    "case_pruning pruned_row "
    "pruning alert ledger request answer response draw seal verdict dismissal retraction violations "
    "mail notice delivery reply waiting_mail case_entry case_place waiting_case dismissed_lead "
    "alert_evidence opened_case cases viewing unseen_move superseded latest_config accepted_silence imported_day "
    "case_owner latest_verdict mail_state notice_state question_state unwritten_digest waiting_lead "
    "list_load feed_file",
}
RELATIONS = "pg_class WHERE relnamespace = 'sagdb'::regnamespace AND relkind IN ('r', 'p', 'v', 'S')"
ROUTINES = "pg_proc WHERE pronamespace = 'sagdb'::regnamespace"


@pytest.fixture
def site(protected):
    return protected


def executable(site, role):
    query = f"SELECT proname FROM {ROUTINES} AND has_function_privilege(%s, oid, 'EXECUTE')"
    return {name for (name,) in site.sql(query, role)}


@pytest.mark.many_cases
@pytest.mark.parametrize("role", EXECUTE)
def test_the_matrix(site, role):
    assert executable(site, role) == set(EXECUTE[role].split())
    readable = set()
    for name, oid in site.sql(f"SELECT relname, oid FROM {RELATIONS}"):
        writes = "INSERT, UPDATE, DELETE, TRUNCATE, REFERENCES, TRIGGER"
        assert not site.one("SELECT has_table_privilege(%s, %s::oid, %s)", role, oid, writes), name
        try:
            site.sql(f"SELECT * FROM sagdb.{name}", role=role)
            readable.add(name)
        except errors.InsufficientPrivilege:
            pass
    assert readable == set(SELECT.get(role, "").split())
    assert not site.one("SELECT has_schema_privilege(%s, 'sagdb', 'CREATE')", role)


def test_definer_functions_pin_their_search_path(site):
    for name, settings in site.sql(f"SELECT proname, proconfig FROM {ROUTINES} AND prosecdef"):
        (path,) = [setting for setting in settings if setting.startswith("search_path=")]
        assert path.startswith("search_path=pg_catalog") and path.endswith("pg_temp"), name


def test_revoking_one_role_keeps_the_others(site):
    site.cli("grant", "auditor", "app")
    assert "app makes requests and can also see" in site.findings("warn")
    site.cli("revoke", "auditor", "app")
    assert executable(site, "app") == set(EXECUTE["app"].split())
    assert "no sagdb role" in site.cli("grant", "--revoke", "app", "app").stderr
    assert executable(site, "app") == set(PUBLIC.split())


@pytest.mark.parametrize(
    ("role", "cause"), [("nobody_here", "CREATE ROLE"), ("public", "CREATE ROLE"), ("owner", "owns")]
)
def test_grant_refuses(site, role, cause):
    assert cause in refusal(site.cli("grant", "app", role))


def test_only_the_owner_grants_and_a_stranger_is_told_the_mend(site):
    assert "permission denied" in refusal(site.cli("grant", "auditor", "app", role="app"))
    assert "sagdb grant" in refusal(site.cli("status", role="stranger"))


def test_a_user_is_always_itself(site):
    site.sql("GRANT bob TO alice", role="postgres")
    try:
        site.request(5, 1, role="alice")
        site.sql("SET ROLE bob", role="alice")
        site.request(5, 2, role="alice")
    finally:
        site.sql("REVOKE bob FROM alice", role="postgres")
    site.sql("SET ROLE bob; SELECT sagdb.request_access('5', '3'); RESET ROLE", role="postgres")
    assert site.sql("SELECT actor FROM sagdb.accesses ORDER BY subject") == [("1",), ("1",), ("2",)]


def test_a_user_with_no_staff_row_cannot_pass_for_anyone(site):
    site.sql("UPDATE staff SET login = NULL")
    site.request(1, 1, role="alice")
    assert (site.one("SELECT actor FROM sagdb.accesses"), site.count("sagdb.unscreened")) == ("role alice", 1)


@pytest.mark.parametrize(("asker", "other"), [("alice", "bob"), ("alice", "app"), ("app", "app2"), ("app", "bob")])
def test_nobody_answers_anothers_ticket(site, asker, other):
    ticket, *_ = site.decided(1, VIP, asker)
    with pytest.raises(errors.InsufficientPrivilege, match="not yours"):
        site.respond(ticket, True, role=other)
    with pytest.raises(errors.InsufficientPrivilege, match="not yours"):
        site.decision(ticket, other)
    assert site.respond(ticket, True, role=asker)[1] == "allow"


def test_no_setting_moves_the_clock(site):
    site.sql("SET sagdb.now = '2001-01-01'; SET timezone = 'Asia/Tokyo'", role="app")
    site.request(1, 1)
    assert site.one("SELECT at FROM sagdb.accesses") == MORNING


def test_an_auditor_cannot_see_a_running_cycles_secret(site):
    assert site.one("SELECT secret FROM sagdb.cycles", role="auditor") is None
    for calls in ("SELECT sagdb.begin_close(1)", "SELECT sagdb.end_cycle_now(); SELECT sagdb.begin_close(1)"):
        with pytest.raises(errors.ObjectNotInPrerequisiteState):
            site.sql(calls, role="auditor")
    site.close()
    assert len(site.one("SELECT secret FROM sagdb.cycles WHERE cycle_id = 1", role="auditor")) == 64


def test_an_auditor_cannot_drop_or_signal_a_queued_alert(site):
    site.request(1, 1)
    entry = site.one("SELECT entry_id FROM sagdb.queue")
    silent = {"entry": entry, "step": 1, "signal": "silent", "basis": "drawn", "outcome": "allow", "policy": "sse"}
    silent |= {"cost": 1} | dict.fromkeys(("p1", "q1", "p0", "q0", "probability", "charge"), 0)
    call = "SELECT sagdb.record(1, 1, 0, 1, 19.8, %s, %s, NULL, NULL, '{}')"
    for ended in (False, True):
        if ended:
            site.sql("SELECT sagdb.end_cycle_now()", role="auditor")
        for decided in (None, json.dumps([silent])):
            with pytest.raises(errors.InsufficientPrivilege, match="an auditor can only"):
                site.sql(call, [entry], decided, role="auditor")


def test_evidence_is_append_only_even_for_its_owner(site):
    site.decided(1, VIP)
    site.close()
    mutable = {
        "queue",
        "unscreened",
        "permit",
        "worker",
        "description",
        "import_day",
        "protected",
        "alembic_version",
        "manual_clock",
    }
    mutable |= {"deferred", "person_log", "person_log_mark", "person_log_import", "form_receipt"}
    mutable |= {"outbox", "mailer", "link", "waiting_case", "used_token", "day_tally", "person_month"}
    mutable |= {"digest", "found_lead", "lead_mark", "arrival", "arrival_mark", "import_shape", "leaver", "feed_file"}
    columns = f"""SELECT relname, (SELECT max(attname::text) FROM pg_attribute WHERE attrelid = pg_class.oid
                                   AND attnum > 0 AND attidentity = '') FROM {RELATIONS} AND relkind IN ('r', 'p')"""
    for table, column in site.sql(columns):
        statements = [f"DELETE FROM sagdb.{table}", f"TRUNCATE sagdb.{table} CASCADE"]
        statements += [f"UPDATE sagdb.{table} SET {column} = {column}"] if table != "budget" else []
        for statement in [] if table in mutable else statements:
            with pytest.raises(errors.InsufficientPrivilege, match="append-only"):
                site.sql(statement)
    with pytest.raises(errors.InsufficientPrivilege, match="append-only"):
        site.sql("DELETE FROM sagdb.accesses")
