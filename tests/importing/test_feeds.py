"""Feeds of other systems: every line of data/feeds/EXPECTED.tsv, and the other forms that FHIR allows."""

import base64
import csv
import io
import json
import shlex

import pytest

from tests.support import DATA, refusal

FEEDS = DATA / "feeds"
LINES = [line.split("\t") for line in (FEEDS / "EXPECTED.tsv").read_text("utf-8").splitlines()[1:]]
# Where the list allows rows or a refusal, these are refused: the option that is named, and its value.
REFUSALS = {
    "fhir_mrn_typed_identifier.ndjson": ("--subject-by", "mrn"),
    "created_at_is_load_time.csv": ("--at", "viewed_at"),
}
AT = "2026-03-17T19:15:09Z"
# Patient Z456's record number is 555, which is another patient's key.
MRN = {"system": "urn:oid:1.2.3", "value": "555"}
PATIENT = {"code": "1"}


@pytest.mark.parametrize(("name", "options", "accepted", "rows"), LINES, ids=[line[0] for line in LINES])
def test_a_feed(logs_site, name, options, accepted, rows):
    site, arguments = logs_site.empty(), [FEEDS / name, *shlex.split(options)]
    result = site.cli("import", *arguments)
    if name in REFUSALS and not options:
        assert "refusal" in accepted and REFUSALS[name][0] in refusal(result) and site.stored() == []
        result = site.cli("import", *arguments, *REFUSALS[name])
    assert site.stored() == rows.split("; "), result.stderr


def to(reference):
    return {"reference": reference}


def agent(who, asked=True, code=None):
    coded = {"type": {"coding": [{"code": code}]}} if code else {}
    return {"who": to(who) if isinstance(who, str) else who, "requestor": asked} | coded


def number(value):
    return {"identifier": {"value": value}}


def event(*agents, what="Patient/Z456", **more):
    entity = [{"what": to(what) if isinstance(what, str) else what, "role": PATIENT}] if what else []
    agents = agents or [agent("Practitioner/101")]
    return {"resourceType": "AuditEvent", "recorded": AT, "agent": agents, "entity": entity} | more


def search(query):
    return event(entity=[{"query": base64.b64encode(query.encode()).decode(), "role": {"code": "24"}}])


def bundle(*resources):
    entries = [{"fullUrl": f"urn:uuid:{place}", "resource": each} for place, each in enumerate(resources)]
    return {"resourceType": "Bundle", "entry": entries}


def send(site, records, *options):
    text = records if isinstance(records, str) else "".join(json.dumps(record) + "\n" for record in records)
    return site.empty().cli("import", "-", "--format", "json", *options, stdin=text)


def pairs(site):
    return sorted(row.rsplit("|", 2)[0] for row in site.stored())


ROLE = {"resourceType": "PractitionerRole", "id": "102", "practitioner": to("Practitioner/101")}
READ = {
    "absolute and versioned": [event(agent("https://h.example/r4/Practitioner/101/_history/3"))],
    "a reference beside an identifier": [event(what=to("Patient/Z456") | {"identifier": MRN})],
    "a contained role": [event(agent("#102"), contained=[ROLE])],
    "a role in the Bundle": [bundle(event(agent("PractitionerRole/102")), ROLE)],
    "a role beside its practitioner": [event(agent("PractitionerRole/102"), agent("Practitioner/101"))],
    "a later entry": [bundle(event(what="urn:uuid:1"), {"resourceType": "Patient", "id": "Z456"})],
    "a record": [bundle({"resourceType": "Observation", "subject": to("Patient/Z456")}, event(what="urn:uuid:0"))],
    "R5's patient": [event(what=None, patient=to("Patient/Z456"), outcome={"code": {"code": "warning"}})],
    "R5's role": [event(entity=[{"what": number("Z456"), "role": {"coding": [PATIENT]}}])],
    "a search by id": [search("GET /fhir/Patient?_id=Z456 HTTP/1.1\nHost: h.example")],
    "a search by patient": [search("patient=Z456&performer=Practitioner%2F102")],
    "a compartment": [search("https://h.example/Patient/Z456/$everything")],
    "a user who receives": [event(agent(number("102"), True, "110153"), agent(number("101"), True, "IRCP"))],
    "a program's user": [event(agent("Device/102"), agent(number("101"), False, "humanuser"))],
    "STU3": [event({"reference": to("Practitioner/101")}, entity=[number("Z456") | {"role": PATIENT}])],
}


@pytest.mark.parametrize("name", READ)
def test_a_form_of_reference(logs_site, name):
    result = send(logs_site, READ[name])
    assert pairs(logs_site) == ["101|Z456"], result.stderr


def test_each_bundle_has_its_own_entries_and_a_search_may_name_several_patients(logs_site):
    bundles = [bundle(event(what="urn:uuid:1"), {"resourceType": "Patient", "id": key}) for key in ("Z456", "555")]
    for options in ([], ["--subject", "entity.0.what.reference"]):
        send(logs_site, bundles, *options)
        assert pairs(logs_site) == ["101|555", "101|Z456"]
    send(logs_site, [search("Observation?subject=Patient/Z456,Patient/555")])
    assert pairs(logs_site) == ["101|555", "101|Z456"]


IDENTIFIED = {
    "a system": event(what={"identifier": MRN}),
    "a type": event(what={"identifier": {"type": {"text": "MRN"}, "value": "555"}}),
    "R5's patient": event(what=None, patient={"identifier": MRN}),
    "conditional": event(what="Patient?identifier=urn:oid:1.2.3|555"),
    "contained": event(what="#00123", contained=[{"resourceType": "Patient", "id": "00123", "identifier": [MRN]}]),
    "an entry": bundle(event(what="urn:uuid:1"), {"resourceType": "Patient", "identifier": [MRN]}),
    "a search": search("Observation?patient.identifier=urn%3Aoid%3A1.2.3%7C555"),
    "HL7 v2 with a type": event(what=number("555^^^H^MR")),
    "HL7 v2 with an issuer": event(what=number("555^^^&1.2.3&ISO")),
    "STU3": event(entity=[{"identifier": MRN, "role": PATIENT}]),
}


@pytest.mark.parametrize("name", IDENTIFIED)
def test_an_identifier_is_no_key_and_its_option_leaves_references_alone(logs_site, name):
    records = [event(what="Patient/555"), event(what="Patient/new"), IDENTIFIED[name]]
    assert "--subject-by" in refusal(send(logs_site, records)) and logs_site.stored() == []
    result = send(logs_site, records, "--subject-by", "mrn")
    assert pairs(logs_site) == ["101|555", "101|Z456", "101|new"], result.stderr


def test_the_same_holds_for_actors_and_mixed_systems_are_told(logs_site):
    logins = [{"identifier": {"system": "urn:ad", "value": "bmarsh"}}, {"identifier": MRN | {"value": "103"}}]
    records = [event(), *(event(agent(who)) for who in logins)]
    assert "--actor-by" in refusal(send(logs_site, records))
    assert "several kinds (urn:ad, urn:oid:1.2.3)" in send(logs_site, records, "--actor-by", "login").stderr
    assert pairs(logs_site) == ["101|Z456", "102|Z456", "<null>|Z456"]
    send(logs_site, records, "--actor-by", "login", "--exclude", "actor=*urn:oid:1.2.3|*")
    assert pairs(logs_site) == ["101|Z456", "102|Z456"]


def test_the_option_may_name_the_column_of_ids_in_a_file_that_has_only_ids(logs_site):
    send(logs_site, [event(what="Patient/M-9001")], "--subject-by", "mrn")
    assert pairs(logs_site) == ["101|00123"]
    assert "fit both" in refusal(send(logs_site, [event(what="Patient/555")], "--subject-by", "mrn"))


NO_STAFF = {
    "a patient by role": [agent(number("102"), True, "PAT")],
    "a patient by type": [agent({"type": "Patient", "identifier": MRN | {"value": "102"}})],
    "a recipient": [agent("Practitioner/102", False, "IRCP")],
    "a device by role": [agent(number("102"), True, "110150")],
    "a device that sends": [agent("Device/102"), agent("Practitioner/102", False, "PRCP")],
    "two hosts": [agent(number("102"), False, "110153"), agent(number("103"), False, "110152")],
    "two bystanders": [agent("Practitioner/102", False), agent("Practitioner/103", False)],
}


@pytest.mark.parametrize("name", NO_STAFF)
def test_an_agent_who_is_no_staff_raises_no_alert_and_stops_no_file(logs_site, name):
    for options in ([], ["--actor-by", "login"]):
        result = send(logs_site, [event(*NO_STAFF[name])], *options)
        assert result.exit_code == 0, result.stderr
        (told,) = json.loads(result.stdout)
        assert (told["added"], told["unscreened"], told["alerts"]) == (1, 1, 0) and pairs(logs_site) != ["102|Z456"]


def test_failures_are_left_out_counted_and_said(logs_site):
    outcomes = ["4", "8", 12, *({"code": {"code": code}} for code in ("error", "fatal", "8"))]
    failures = [event(agent("Practitioner/102"), outcome=outcome) for outcome in outcomes]
    for good in ([], [event(outcome="0")]):
        result = send(logs_site, failures + good)
        assert json.loads(result.stdout)[0]["filtered"] == 6 and "outcome is a failure" in result.stderr
        assert pairs(logs_site) == ["101|Z456"] * len(good)
    assert "--include" in send(logs_site, [event(outcome={"code": {"code": "local-7"}})]).stderr


def test_a_column_of_outcomes_gets_a_note_until_it_is_used(logs_site):
    text = f"user,patient,time,Success\n101,Z456,{AT},1\n102,Z456,{AT},0\n"
    assert "--include Success=VALUE" in send(logs_site, text).stderr
    assert "VALUE" not in send(logs_site, text, "--include", "Success=1").stderr and pairs(logs_site) == ["101|Z456"]


def test_dstu2_is_refused_by_name(logs_site):
    assert "DSTU2" in refusal(send(logs_site, [{"resourceType": "AuditEvent", "event": {}, "participant": []}]))


def test_a_path_reaches_into_a_cell_that_holds_json(logs_site):
    data = json.dumps({"when": AT, "items": [{"a.b": "Patient/Z456"}], "ok": True})
    csv.writer(table := io.StringIO()).writerows([["user", "Data"], [101, data]])
    options = ["--at", "data.when", "--subject", "Data.items.0.a.b", "--include", "Data.ok=true"]
    for records in (table.getvalue(), [{"user": "101", "Data": data}]):
        result = send(logs_site, records, *options)
        assert pairs(logs_site) == ["101|Z456"], result.stderr
    assert "line 3: 'Data' holds no valid JSON" in refusal(send(logs_site, table.getvalue() + "102,{\n", *options))
    assert "'Data.typo'" in refusal(send(logs_site, table.getvalue(), *options, "--action", "Data.typo"))


def test_a_time_with_an_offset_is_not_swapped_for_its_twin_in_utc(logs_site):
    assert "at = 'at'" in send(logs_site, [event(occurredDateTime="2026-03-17T20:15:09+01:00")]).stderr
