"""The demo hospital's configuration: the starter file, with two more rules and a policy for guessed snoopers."""

import tomllib
from zoneinfo import ZoneInfo

from sagdb.config import Config, from_document, starter


def hospital_config(zone: ZoneInfo, gateway_url: str | None = None) -> Config:
    """With a gateway, an alert on a coworker's chart that could not be warned gives a notice."""
    document = tomllib.loads(starter())
    document["cycle"] |= {"timezone": zone.key, "weekend": [], "timeout": "5 s"}
    document["cycle"] |= {"policy": "targeted", "min_audit": 0.03, "review_within": "14 days"}
    document["follow_up"] = {
        "assess_risk": {"within": "5 days", "explain": "Assess and record the risk to the patient."},
        "tell_patient": {"within": "60 days", "explain": "Write to the patient."},
    }
    for party in ("actors", "subjects"):
        document[party]["display"] = ["first_name", "last_name"]
    rules, types = document["rules"], document["types"]
    rules["vip"] = {"when": "subject.is_vip", "explain": "The patient is a person of public interest."}
    rules["export"] = {"when": "access.action = 'export'", "explain": "The user exported the whole chart."}
    types["vip"] = types["household"] | {"rules": ["vip"], "expected_alerts": 6, "warn": "always"}
    types["export"] = types["name_and_address"] | {"rules": ["export"], "expected_alerts": 14}
    log = {"table": "access_log", "actor": "staff_id", "subject": "patient_id", "at": "accessed_at", "action": "action"}
    document["watch"] = [log]
    document["protect"] = [{"table": "chart", "subject": "patient_id"}]
    if gateway_url:
        document["mail"] = {"sender": "Privacy Office <privacy@hospital.example>", "gateway_url": gateway_url}
        document["actors"]["email"] = "lower(first_name || '.' || last_name) || '@hospital.example'"
        document["actors"]["manager_email"] = "'head.of.' || lower(department) || '@hospital.example'"
        types["coworker"]["notice"] = True
    return from_document(document)
