"""Fill a site with some of everything that the release can store, and print what the tests need to know of it.

Only the released code runs this script, so `sagdb` and `tests.support` are those of the release.
"""

import json
import os
import sys
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

from psycopg.conninfo import make_conninfo

from sagdb.db import clock
from sagdb.db.connection import SCHEMA_VERSION
from tests.support import DOCUMENT, GRANTS, HOST_SCHEMA, ORDINARY, PROTECT, VIP, Site, merged, midday_zone, toml

PARTITIONED_LOG = """
    CREATE TABLE ward_log (LIKE access_log) PARTITION BY HASH (patient_id);
    CREATE TABLE ward_log_0 PARTITION OF ward_log FOR VALUES WITH (MODULUS 2, REMAINDER 0);
    CREATE TABLE ward_log_1 PARTITION OF ward_log FOR VALUES WITH (MODULUS 2, REMAINDER 1);
    GRANT INSERT ON ward_log TO app"""
CHANGES = {
    "cycle": {"budget": 50, "timezone": midday_zone(), "timeout": "1 hour"},
    "subjects": {"display": ["last_name"]},
    "exemptions": {"carer": {"when": "actor.staff_id = 10"}},
    "watch": [DOCUMENT["watch"][0] | {"table": table} for table in ("access_log", "ward_log")],
    "protect": PROTECT,
}
SINCE_0003 = {
    "actors": {"email": "email"},
    "types": {"family": {"notice": True}},
    "mail": {"sender": "a@hospital.example", "office": ["office@hospital.example"], "gateway_url": "https://a.example"},
    "follow_up": {"tell_patient": {"within": "60 days"}},
    "cds_hooks": {},
}


def run(site, *arguments, **options):
    result = site.cli(*arguments, **options)
    assert result.exit_code == 0, result.stderr
    return result


def export(actor, moment):
    return "actor,subject,at\n" + "".join(f"{actor},{subject},{moment}\n" for subject in range(990, 1010))


def work_a_day(site):
    """Staff 1 goes on past a warning, staff 2 quits, and both logs get rows."""
    for actor, proceed in ((1, True), (2, False)):
        ticket, outcome, _ = site.decided(actor, VIP)
        assert outcome == "warn"
        site.respond(ticket, proceed, "a reason")
    site.sql("SELECT sagdb.request_access('1', %s, 'print', '{\"ward\": 3}')", str(ORDINARY), role="app")
    site.log(*((3, subject) for subject in range(900, 1100)))
    site.sql("INSERT INTO ward_log VALUES (4, 1), (4, 2), (4, 1500)", role="app")
    site.work()


def close(site, *options):
    """Close a cycle and review one audit. Returns the seal, as the auditor is told to keep it."""
    result = run(site, "close-cycle", "--format", "json", *options, role="auditor")
    ticket = json.loads(result.stdout)[0]["ticket"]
    for verdict in ("inconclusive", "violation"):
        run(site, "review", ticket, "--verdict", verdict, "--note", "why", "--reviewer", "Ann", role="auditor")
    return result.stderr.split("Seal: ")[1].split()[0]


def investigate(site, now):
    """The evidence that schema 0002 added."""
    site.log((98, 1))
    run(site, "dismiss", "--actor", "98", "--reason", "a test account")
    run(site, "import", "-", stdin=export(5, now - timedelta(days=200)))
    run(site, "import", "--retract", "3", "--reason", "the wrong file")
    (opened,) = site.json("open-case", "3", "900", "--reason", "a complaint", role="auditor")
    run(site, "review", opened["ticket"], role="auditor")


def correspond(site):
    """The evidence that schema 0003 added. Staff 4's mail fails, and a question's reminder is left waiting."""
    from tests.mail.post import Post, token_in

    (opened,) = site.json("open-case", "2", "900", "--reason", "a hunch", role="auditor")
    run(site, "review", opened["ticket"], "--assign", "me", "--ask", "user", role="auditor")
    with Post().running() as post:
        post.answers["staff4@hospital.example"] = "554 5.7.1 Relay access denied"
        os.environ["SAGDB_SMTP"] = post.url
        site.work()
        del os.environ["SAGDB_SMTP"]
    notice = next(message for message in post if "notice" in message["Subject"])
    site.sql("SELECT sagdb.send_reply(sha256(%s), 'on call')", token_in(notice).encode(), role="app")
    site.sql("SELECT sagdb.patient_view('Practitioner/7', 'Patient/7', NULL, 'ehr', sha256('card'))", role="app")
    site.sql("SELECT sagdb.dismiss_lead(1, 'volume', '13', '2026-01-01', 4.2, 'a migration')", role="auditor")
    site.sql("SELECT sagdb.move_unseen('ward_log', 'a new partition')")
    run(site, "follow-up", site.json("follow-up")[0]["ticket"], "tell_patient", role="auditor")


def fill(site, config_path):
    now = datetime.now(UTC)
    site.sql(HOST_SCHEMA)
    site.sql(PARTITIONED_LOG)
    has_mail = SCHEMA_VERSION > "0002"
    if has_mail:
        site.sql(
            "ALTER TABLE staff ADD email text; UPDATE staff SET email = 'staff' || staff_id || '@hospital.example'"
        )
    run(site, "migrate")
    site.set_clock(now - timedelta(days=1))
    with open(config_path, "w", encoding="utf-8") as file:
        file.write(toml(merged(merged(DOCUMENT, CHANGES), SINCE_0003 if has_mail else {})))
    run(site, "apply", config_path)
    for holder, kind in GRANTS.items():
        run(site, "grant", kind, holder)

    # The first cycle ends at midnight. From then on the site runs on the real clock.
    run(site, "import", "-", stdin=export(5, now - timedelta(days=100)))
    work_a_day(site)
    clock.release_clock(site.conn())
    seals = [close(site)]

    run(site, "import", "-", "--live", stdin=export(6, now))
    work_a_day(site)
    if SCHEMA_VERSION > "0001":
        investigate(site, now)
    if has_mail:
        correspond(site)
    seals.append(close(site, "--now"))

    # The third cycle stays open, with unscreened accesses, an unanswered warning and a queue.
    work_a_day(site)
    warned, *_ = site.decided(7, VIP)
    site.request(2, ORDINARY + 1, role="bob")
    site.log((99, 1), (1, None))
    pending, *_ = site.request(8, VIP)
    site.log((9, 1))
    return {"seals": seals, "warned": str(warned), "pending": str(pending), "config": config_path}


if __name__ == "__main__":
    dsn, config_path = sys.argv[1:]
    server = SimpleNamespace(dsn=lambda _, user: make_conninfo(dsn, user=user))
    with Site(server, None, owned=False) as site:
        print(json.dumps(fill(site, config_path)))
