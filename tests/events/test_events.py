import io
import json
from datetime import timedelta
from functools import cache
from threading import Event

import jsonschema
import pytest
from ocsf_json_schema import OcsfJsonSchemaEmbedded, get_ocsf_schema

from sagdb.events import reading, writing
from tests.support import MORNING, VIP, Site, connect_plain, eventually, refusal

JUDGE = "SELECT sagdb.record_verdict(%s, %s, 'PRIVATE note', 'PRIVATE reviewer')"


@cache
def validator(version, class_uid):
    schemas = OcsfJsonSchemaEmbedded(get_ocsf_schema(version=version))
    name = schemas.lookup_class_name_from_uid(class_uid)
    return jsonschema.Draft202012Validator(schemas.get_class_schema(name, []))


def events(site, state=None, *kinds):
    result = site.cli("events", *(["--state", state] if state else []), role="auditor")
    assert result.exit_code == 0, result.output
    found = [json.loads(line) for line in result.stdout.splitlines()]
    for event in found:
        validator(event["metadata"]["version"], event["class_uid"]).validate(event)
    return [event for event in found if not kinds or event["metadata"]["event_code"] in kinds]


def tickets(found):
    return [event["finding_info"]["uid"] for event in found]


def uids(found):
    return [event["metadata"]["uid"] for event in found]


def opened(site, subject=1500):
    return str(site.one("SELECT ticket FROM sagdb.open_case('15', %s, 'PRIVATE reason')", str(subject), role="auditor"))


def judge(site, ticket, verdict="violation"):
    site.sql(JUDGE, ticket, verdict, role="auditor")
    return ticket


def alerted(site, *pairs):
    site.log(*pairs)
    site.work()


@pytest.fixture
def state(tmp_path):
    return tmp_path / "state"


def test_every_kind_is_valid_private_and_written_once(site, state, monkeypatch):
    monkeypatch.setattr(reading, "_PAGE", 2)
    alerted(site, (1, 1), (2, 2), (3, 3), (4, 4))
    site.respond(site.decided(11, VIP)[0], True, "PRIVATE excuse")
    seen = events(site, state)
    site.close()
    audits = [str(ticket) for (ticket,) in site.sql("SELECT ticket FROM sagdb.audits")]
    judged = [judge(site, audits[0]), judge(site, audits[0], "appropriate"), judge(site, opened(site), "inconclusive")]
    seen += events(site, state)
    assert events(site, state) == []
    assert sorted(uids(seen)) == sorted(set(uids(events(site))))

    def of(kind):
        return [event for event in seen if event["metadata"]["event_code"] == kind]

    assert sorted(tickets(of("alert"))) == sorted(str(alert["ticket"]) for alert in site.alerts())
    assert sorted(tickets(of("audit"))) == sorted(audits)
    assert tickets(of("verdict")) == judged
    assert [event["unmapped"]["seal"] for event in of("seal")] == [site.one("SELECT seal FROM sagdb.seal")]
    assert {key for event in of("alert") for key in event["unmapped"]} == {"cycle_id", "rules", "source"}
    text = json.dumps(seen).lower() + state.read_text()
    secrets = [secret.hex() for (secret,) in site.sql("SELECT secret FROM sagdb.secret")]
    assert [word for word in ("private", "smith", "jones", "brown", "probab", "silent", *secrets) if word in text] == []


def test_a_fault_is_told_when_it_comes_and_when_it_goes(site, state):
    events(site, state)
    seen = []
    for _ in range(2):
        site.sql("ALTER TABLE access_log DISABLE TRIGGER USER")
        before = state.read_bytes()
        came = events(site, state, "fault")
        state.write_bytes(before)
        assert uids(events(site, state)) == uids(came) != []
        assert events(site, state) == []
        site.sql("ALTER TABLE access_log ENABLE TRIGGER USER")
        site.apply()
        went = events(site, state, "fault_gone")
        assert [e["metadata"]["correlation_uid"] for e in went] == [e["metadata"]["correlation_uid"] for e in came]
        seen += uids(came + went)
    assert len(set(seen)) == len(seen)


@pytest.mark.parametrize("overtakers", [1, 4])
def test_a_verdict_that_commits_late_is_not_skipped(site, state, monkeypatch, overtakers):
    monkeypatch.setattr(reading, "_RECENT", 2)
    slow, quick = opened(site), opened(site, 1501)
    for _ in range(3):
        judge(site, quick)
    held = site.connect("auditor")
    held.execute(JUDGE, [slow, "violation"])
    for _ in range(overtakers):
        judge(site, quick)
    first = events(site, state, "verdict")
    assert tickets(first) == [quick] * (3 + overtakers)
    held.commit()
    second = events(site, state, "verdict")
    assert tickets(event for event in second if event not in first) == [slow]
    assert len(second) == 1 or overtakers > 2
    assert events(site, state) == []


def test_alerts_that_commit_late_or_in_an_earlier_cycle_are_not_skipped(site, state):
    held = site.connect("app")
    site.log((1, 1), conn=held)
    alerted(site, (2, 2))
    site.set_clock(MORNING + timedelta(days=1))
    alerted(site, (3, 3))
    assert len(events(site, state, "alert")) == 2
    held.commit()
    site.work()
    assert tickets(events(site, state, "alert")) == [str(site.alerts("actor = '1'")[0]["ticket"])]


def test_the_state_survives_a_restore_into_another_cluster(site, own_site, state):
    alerted(site, (1, 1))
    judge(site, case := opened(site))
    dump = site.program("pg_dump", "-d", site.dsn("postgres"))
    # These two are lost with the old cluster, and the new one uses their step and id again.
    alerted(site, (2, 2))
    judge(site, case, "inconclusive")
    before = events(site, state)
    with connect_plain(own_site.dsn("postgres")) as conn:
        conn.execute("CREATE DATABASE restored")
    with Site(own_site.server, "restored") as restored:
        restored.program("psql", "-q", "-v", "ON_ERROR_STOP=1", "-d", restored.dsn("postgres"), stdin=dump)
        alerted(restored, (3, 3))
        judge(restored, case, "appropriate")
        after = events(restored, state, "alert", "verdict")
        assert tickets(e for e in after if e not in before) == [str(restored.alerts("actor = '3'")[0]["ticket"]), case]
        restored.close()
        events(restored, state)
    assert "older backup" in refusal(site.cli("events", "--state", state, role="auditor"))
    own_site.configure(at=MORNING + timedelta(hours=1))
    assert "another database" in refusal(own_site.cli("events", "--state", state, role="auditor"))


def test_a_damaged_state_is_refused_and_left_alone(site, state):
    alerted(site, (1, 1))
    events(site, state)
    good = state.read_bytes()
    for bad in (b"", b"[]", b"{}", b"\xff\x00", good[:-9], good.replace(b'"sealed": 0', b'"sealed": 7')):
        state.write_bytes(bad)
        assert "damaged" in refusal(site.cli("events", "--state", state, role="auditor"))
        assert state.read_bytes() == bad
    assert "sagdb grant" in refusal(site.cli("events", role="app"))


def test_lines_that_were_not_flushed_come_again(site, state):
    class Full(io.StringIO):
        def flush(self):
            raise OSError("no space left")

    alerted(site, (1, 1))
    with pytest.raises(OSError, match="no space"):
        writing.write(site.dsn("auditor"), out := Full(), state, follow=False, stop=Event(), tell=print)
    assert events(site, state, "alert") == [json.loads(out.getvalue())]


@pytest.mark.slow
def test_follow_outlives_its_connection_and_stops_cleanly(site, state, tmp_path):
    log = tmp_path / "log"
    log.write_text('{"torn')
    with log.open("a") as out:
        process = site.spawn("events", "--follow", "--state", state, dsn=site.dsn("auditor"), stdout=out)
    eventually(state.exists)
    assert "is using" in refusal(site.cli("events", "--state", state, role="auditor"))
    others = "pg_stat_activity WHERE usename = 'auditor' AND datname = current_database()"
    site.sql(f"SELECT pg_terminate_backend(pid) FROM {others}", role="postgres")
    case = judge(site, opened(site))
    eventually(lambda: case in log.read_text())
    process.terminate()
    assert process.wait(30) == 0
    assert "Trying again" in process.stderr.read()
    assert [json.loads(line) for line in log.read_text().splitlines()[1:]] == events(site)[::-1]
    assert events(site, state) == []


def test_a_retraction_is_written_once_with_its_alerts(site, state):
    site.json("import", "-", "--live", stdin=f"actor,subject,at\n1,1,{MORNING}\n2,2,{MORNING}\n")
    site.work()
    raised = tickets(events(site, state, "alert"))
    site.cli("import", "--retract", 1, "--reason", "PRIVATE reason")
    found = events(site, state)
    assert [event["metadata"]["event_code"] for event in found] == ["retraction", "alert_retracted", "alert_retracted"]
    assert tickets(found[1:]) == raised and "PRIVATE" not in json.dumps(found) and events(site, state) == []


def test_every_kind_can_be_written_as_ocsf_1_3(site):
    site.json("import", "-", "--live", stdin=f"actor,subject,at\n1,1,{MORNING}\n")
    site.close()
    judge(site, site.one("SELECT ticket FROM sagdb.audits"))
    site.cli("import", "--retract", 1, "--reason", "The wrong file")
    found = [json.loads(line) for line in site.cli("events", "--ocsf", "1.3", role="auditor").stdout.splitlines()]
    assert len({event["metadata"]["event_code"] for event in found}) == 7
    for event in found:
        assert event["metadata"]["version"] == "1.3.0"
        validator("1.3.0", event["class_uid"]).validate(event)
