"""CDS Hooks with another project's client, and the manual's recipe with made-up requests in Epic's shape."""

import json
import os
import shutil
import subprocess
import tomllib
from pathlib import Path

import pytest

from tests.applications.pages import blocks
from tests.gateway.ehr import ACCESS_TOKEN, ISSUER, Ehr, Signer, jwks, view
from tests.gateway.test_cds import HOOKS, with_hooks
from tests.support import free_port

STAFF, RECORDS = "urn:oid:2.999.1", "urn:oid:2.999.2"


def has_medplum():
    finding = ["node", "-e", "require.resolve('@medplum/core')"]
    return shutil.which("node") and subprocess.run(finding, capture_output=True).returncode == 0


def test_medplums_client_discovers_the_service_and_gets_a_card(prepared, tmp_path):
    if not has_medplum():
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("@medplum/core is not installed")
    site, port = prepared(with_hooks), free_port()
    (keys := tmp_path / "jwks.json").write_text(jwks(signer := Signer()))
    url = f"http://127.0.0.1:{port}/sagdb"
    options = ("--public-url", url, "--port", str(port), "--cds-issuer", f"{ISSUER}={keys}")
    gateway = site.spawn("gateway", *options, dsn=site.dsn("app"), stdout=subprocess.PIPE)
    assert "listens" in gateway.stdout.readline()
    tokens = [signer.token(f"{url}/cds-services{path}") for path in ("", "/sagdb")]
    given = json.dumps({"baseUrl": f"{url}/", "tokens": tokens, "request": view(1, 777)})
    script = Path(__file__).with_name("with_medplum.cjs")
    got = json.loads(subprocess.check_output(["node", script], input=given, text=True, timeout=60))
    assert [(service["id"], service["hook"]) for service in got["services"]] == [("sagdb", "patient-view")]
    assert [card["source"]["label"] for card in got["cards"]] == ["Privacy office"]
    assert site.sql("SELECT actor, subject, source FROM sagdb.accesses") == [("1", "777", "cds")]
    gateway.terminate()
    printed = "".join(gateway.communicate())
    assert not any(secret in printed for secret in [ACCESS_TOKEN, *tokens])


def resource(kind, system, key):
    identifiers = [
        {"use": "usual", "type": {"text": "INTERNAL"}, "system": "urn:oid:2.999.9", "value": "       2"},
        {"use": "usual", "type": {"text": "FHIR STU3"}, "value": "eNoSystem3"},
        *[{"use": "usual", "type": {"text": "EXTERNAL"}, "system": system, "value": key}] * (key is not None),
        {"use": "usual", "system": "urn:oid:2.999.8", "value": "778"},
    ]
    return {"resourceType": kind, "id": "eOpaque3", "identifier": identifiers}


def test_the_recipe_takes_the_keys_from_prefetched_identifiers(prepared, tmp_path):
    site = prepared(with_hooks)
    (recipe,) = map(tomllib.loads, blocks("cds-hooks.md", "toml"))
    site.apply(**HOOKS | recipe)
    (keys := tmp_path / "jwks.json").write_text(jwks(signer := Signer()))
    ehr = Ehr(site, keys, signer)
    assert ehr.call().json["services"][0]["prefetch"].keys() == {"user", "patient"}

    def cards(**prefetch):
        context = {"userId": "PractitionerRole/eRo-le.x3", "patientId": "ePat.ient-3", "encounterId": "eVisit3"}
        extension = {"com.epic.cdshooks.request.bpa-trigger-action": "60"}
        return ehr.cards("", "", context=context, extension=extension, prefetch=prefetch)

    user, patient = resource("Practitioner", STAFF, "       1"), resource("Patient", RECORDS, "   777 ")
    assert len(cards(user=user, patient=patient)) == 1
    assert site.sql("SELECT actor, subject, source FROM sagdb.accesses") == [("1", "777", "cds")]
    assert cards(user=user, patient=resource("Patient", RECORDS, None)) == []
    assert cards(user={"resourceType": "OperationOutcome"}, patient=patient) == [] == cards(user=None)
    patient["identifier"].append({"system": RECORDS, "value": "778"})
    assert cards(user=user, patient=patient) == []
    assert site.sql("SELECT (access).actor, (access).subject FROM sagdb.unscreened ORDER BY unscreened_id") == [
        ("1", "Patient/ePat.ient-3"),
        ("PractitionerRole/eRo-le.x3", "777"),
        ("PractitionerRole/eRo-le.x3", "Patient/ePat.ient-3"),
        ("1", "Patient/ePat.ient-3"),
    ]
