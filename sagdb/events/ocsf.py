"""Rows as events of the Open Cybersecurity Schema Framework."""

import uuid
from datetime import datetime
from typing import Any

from sagdb.db.connection import Row

_FINDING, _LIFECYCLE, _ERROR = 2004, 6002, 6008
_CLASSES = {_FINDING: "Detection Finding", _LIFECYCLE: "Application Lifecycle", _ERROR: "Application Error"}
_SEVERITIES = {"Informational": 1, "Low": 2, "Medium": 3, "High": 4}
_PRODUCT = {"name": "sagdb", "vendor_name": "sagdb"}


def _milliseconds(moment: datetime) -> int:
    return round(moment.timestamp() * 1000)


def _event(
    kind: str, identity: str, at: datetime, class_uid: int, activity: tuple[int, str], severity: str, **more: Any
) -> Row:
    uid = str(uuid.uuid5(uuid.NAMESPACE_URL, f"sagdb:{kind}:{identity}"))
    return {
        "time": _milliseconds(at),
        "category_uid": class_uid // 1000,
        "class_uid": class_uid,
        "class_name": _CLASSES[class_uid],
        "activity_id": activity[0],
        "activity_name": activity[1],
        "type_uid": class_uid * 100 + activity[0],
        "severity_id": _SEVERITIES[severity],
        "severity": severity,
        "metadata": {"version": "1.4.0", "product": _PRODUCT, "uid": uid, "event_code": kind},
        **more,
    }


def _finding(kind: str, found: Row, stage: int, severity: str, message: str, identity: str = "", **more: str) -> Row:
    """OCSF numbers a finding's three activities and its statuses apart; `stage` picks one of each."""
    activity, status_id, status = [("Create", 1, "New"), ("Update", 2, "In Progress"), ("Close", 4, "Resolved")][stage]
    ticket = str(found["ticket"])
    return _event(
        kind,
        ticket + identity,
        found["at"],
        _FINDING,
        (stage + 1, activity),
        severity,
        message=message,
        status_id=status_id,
        status=status,
        finding_info={"uid": ticket, "title": f"Access to a record: {found['type']}", "types": [found["type"]]},
        evidences=[{"actor": {"user": {"uid": found["actor"]}}}],
        resources=[{"type": "subject", "uid": found["subject"]}],
        unmapped={"cycle_id": found["cycle_id"], "rules": found["rules"], **more},
    )


def alert(found: Row) -> Row:
    return _finding("alert", found, 0, "Low", "An access raised an alert.", source=found["source"])


def audit(found: Row) -> Row:
    return _finding("audit", found, 1, "Medium", "The alert was drawn for audit.")


def verdict(found: Row) -> Row:
    word = found["verdict"]
    severity = {"violation": "High", "inconclusive": "Low", "appropriate": "Informational"}[word]
    # The time is part of the identity because a restored backup gives out the same ids again.
    identity = f":{found['verdict_id']}:{_milliseconds(found['at'])}:{word}"
    return _finding("verdict", found, 2, severity, f"The verdict is: {word}.", identity, verdict=word)


def retracted_alert(found: Row) -> Row:
    message = "The import that raised the alert was retracted, so it may be groundless."
    return _finding("alert_retracted", found, 1, "Informational", message, f":{found['import_id']}")


def retraction(found: Row) -> Row:
    return _event(
        "retraction",
        f"{found['import_id']}:{_milliseconds(found['at'])}",
        found["at"],
        _LIFECYCLE,
        (99, "Retraction"),
        "Medium",
        message=f"Import {found['import_id']} was retracted.",
        app=_PRODUCT,
        unmapped={key: found[key] for key in ("import_id", "accesses", "tickets")},
    )


def seal(found: Row) -> Row:
    return _event(
        "seal",
        found["seal"],
        found["closed_at"],
        _LIFECYCLE,
        (99, "Seal"),
        "Informational",
        message=f"Cycle {found['cycle_id']} was closed and sealed.",
        app=_PRODUCT,
        unmapped={key: found[key] for key in ("cycle_id", "seal", "previous") if found[key]},
    )


def fault(found: Row, at: datetime, *, gone: bool) -> Row:
    """A fault's two events share `metadata.correlation_uid`."""
    event = _event(
        "fault_gone" if gone else "fault",
        found["uid"],
        at,
        _ERROR,
        (99, "Resolved") if gone else (1, "General Error"),
        "Informational" if gone else "High" if found["status"] == "fail" else "Medium",
        message=f"No longer so: {found['detail']}" if gone else found["detail"],
        status_id=1 if gone else 2,
        unmapped={"area": found["area"]},
    )
    event["metadata"]["correlation_uid"] = found["uid"]
    return event


def as_version_1_3(event: Row) -> Row:
    """OCSF 1.3 has no class for errors, so a fault becomes an event in the application's life."""
    event = event | {"metadata": event["metadata"] | {"version": "1.3.0"}}
    if event["class_uid"] != _ERROR:
        return event
    kind = {"class_uid": _LIFECYCLE, "class_name": _CLASSES[_LIFECYCLE], "type_uid": _LIFECYCLE * 100 + 99}
    return event | kind | {"activity_id": 99, "app": _PRODUCT}
