"""Everything that was released is still there. What that is comes from asking each real release."""

import http.client
import json
import pkgutil
import re
import subprocess
import sys
from contextlib import closing

import pytest
from prometheus_client.parser import text_string_to_metric_families

from sagdb import config
from tests.release import surface
from tests.release.sites import succeed
from tests.support import PAYOFFS, PROTECT, ROOT, VIP, eventually, merged, toml

TYPE = PAYOFFS | {"expected_alerts": 9, "audit_cost": 2, "quit_probability": 0.2, "quit_loss": -2, "message": "Sure?"}
EVERY_KEY = {
    "cycle": {
        "budget": 20,
        "timezone": "America/Chicago",
        "length": "1 week",
        "reserve": 0.05,
        "policy": "ossp",
        "pacing": "rollback",
        "rollback_threshold": 2,
        "refund_quits": False,
        "margin": 0.1,
        "attacks": 2,
        "timeout": "2 s",
        "on_timeout": "deny",
        "weekend": ["friday", "saturday"],
        "holidays": ["2030-01-01"],
        "grace": "10 min",
    },
    "actors": {"table": "staff", "key": "staff_id", "display": ["last_name"], "login": "login"},
    "subjects": {"table": "patient", "key": "patient_id", "display": ["last_name"]},
    "rules": {
        "name": {"when": "sagdb.same_name(actor.last_name, subject.last_name)", "explain": "They share a name."},
        "vip": {"when": "subject.vip AND access.action <> 'list'", "explain": "The patient is a VIP."},
    },
    "exemptions": {"carer": {"when": "actor.staff_id = 10", "explain": "A carer."}},
    "types": {
        "family": TYPE | {"rules": ["name"], "warn": "optimal"},
        "vip": TYPE | {"rules": ["vip"], "warn": "always"},
        "both": TYPE | {"rules": ["name", "vip"], "warn": "never"},
    },
    "profiles": {"paid": {"prior": 1, "payoffs": {"vip": {"attacker_caught": -6000, "attacker_missed": 3000}}}},
    "watch": [
        {
            "table": "access_log",
            "actor": "staff_id",
            "subject": "patient_id",
            "at": "seen_at",
            "action": "staff_id",
            "where": "staff_id > 0",
            "on": ["insert", "update", "delete"],
        }
    ],
    "protect": PROTECT,
    "worker": {"notify": False},
}
SINCE_0002 = {
    "cycle": {"starts": "06:00", "doubt": 1, "unaware": 0.4, "min_audit": 0.01, "max_warnings": 90}
    | {"quiet": "7 days", "cleared": "90 days"},
    "actors": {"several_rows": False},
    "subjects": {"several_rows": True, "merged_into": "weight"},
    "rules": {"name": {"show": ["subject.last_name"]}, "vip": {"show": []}},
    "types": {name: {"severity": "low", "snoopers": 2} for name in EVERY_KEY["types"]},
    "watch": [EVERY_KEY["watch"][0] | {"context": ["seen_at"], "screen": "later"}],
    "protect": [PROTECT[0] | {"exempt_roles": ["stranger"], "returning": True}],
}
SINCE_0003 = {
    "cycle": {"notice_every": "7 days", "max_notices": 50, "review_within": "14 days"},
    "actors": {"email": "login", "manager_email": "last_name"},
    "types": {name: {"notice": True, "reach": 0.5} for name in EVERY_KEY["types"]},
    "mail": {"sender": "a@hospital.example", "office": ["b@hospital.example"], "show_subject": True}
    | {"console_url": "https://a.example", "gateway_url": "https://b.example"},
    "follow_up": {"tell_patient": {"within": "60 days", "explain": "Write to the patient."}},
    "cds_hooks": {"actor": "hook ->> 'user'", "subject": "hook ->> 'patient'", "prefetch": {"user": "Practitioner/1"}},
}
BY_PLACE = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
BY_NAME = ("POSITIONAL_OR_KEYWORD", "KEYWORD_ONLY")
ROUTINES = """
    SELECT proname, prokind, pg_get_function_result(oid), pronargs - pronargdefaults,
           ARRAY(SELECT concat_ws(' ', mode, name, type::regtype)
                 FROM unnest(proargmodes, proargnames, coalesce(proallargtypes, proargtypes::oid[]))
                     AS argument (mode, name, type))
    FROM pg_proc WHERE pronamespace = 'sagdb'::regnamespace AND prorettype <> 'trigger'::regtype"""
COLUMNS = """
    SELECT relname, array_agg(attname || ' ' || format_type(atttypid, atttypmod) ORDER BY attnum)
    FROM pg_class c JOIN pg_attribute ON attrelid = c.oid AND attnum > 0 AND NOT attisdropped
    WHERE relnamespace = 'sagdb'::regnamespace AND (relkind = 'v' OR has_table_privilege('auditor', c.oid, 'SELECT'))
    GROUP BY relname"""


@pytest.fixture
def every_key(release):
    keys = merged(EVERY_KEY, SINCE_0002 if release.schema > "0001" else {})
    return merged(keys, SINCE_0003 if release.schema > "0002" else {})


@pytest.fixture
def lines(release, filled):
    """A command line for each layout of output."""
    later = {
        "explain": ["explain", "1", "1"],
        "dismiss": ["dismiss"],
        "leads": ["leads"],
        "open-case": ["open-case", "1", "1", "--reason", "why"],
        "list of imports": ["import", "--list"],
        "report on an actor": ["report", "--actor", "1"],
    }
    later |= {"mail": ["mail"], "follow-up": ["follow-up"]} if release.schema > "0002" else {}
    return (later if release.schema > "0001" else {}) | {
        "status": ["status"],
        "doctor": ["doctor"],
        "verify": ["verify"],
        "close-cycle": ["close-cycle", "--cycle", "1"],
        "review": ["review", "--all"],
        "review of a case": ["review", filled.warned],
        "report": ["report"],
        "report on a subject": ["report", "--subject", str(VIP)],
        "apply": ["apply", filled.config, "--dry-run"],
        "prune": ["prune", "--older-than", "1 day", "--dry-run"],
        "import": ["import", "-"],
        "solve": ["solve", filled.config],
        "simulate": ["simulate", filled.config, "--days", "1", "--policy", "sse"],
        "simulate a sweep": ["simulate", filled.config, "--sweep", "--policy", "sse"],
    }


@pytest.fixture
def released(release, copies, filled, lines, every_key):
    if not hasattr(filled, "surface"):
        with copies.of(filled.dbname) as site:
            filled.surface = json.loads(release.python(surface.__file__, json.dumps([site.dsn(), lines, every_key])))
    return filled.surface


@pytest.mark.thorough
def test_commands_keep_their_flags_arguments_and_choices(released):
    today = surface.commands()
    assert "--seal" in released["commands"]["sagdb verify"]
    for command, before in released["commands"].items():
        after = today[command]
        assert before.keys() <= after.keys(), command
        assert {n for n in after if after[n]["required"]} <= {n for n in before if before[n]["required"]}, command
        for name, old in before.items():
            new, where = after[name], f"{command} {name}"
            assert new["values"] in (old["values"], -1) and new["repeats"] >= old["repeats"], where
            assert new["choices"] is None or (old["choices"] and set(old["choices"]) <= set(new["choices"])), where


@pytest.mark.thorough
def test_commands_keep_their_output_columns(released, lines, upgraded):
    with_rows = {command for command, parameters in released["commands"].items() if "--format" in parameters}
    # The demo starts a server of its own, and prints the columns of `review`.
    assert with_rows - {f"sagdb {line[0]}" for line in lines.values()} == {"sagdb demo"}
    for name, line in lines.items():
        before, after = released["outputs"][name], surface.output_columns(line, upgraded.dsn())
        for form in ("json", "csv"):
            assert (before[form] or name == "leads") and set(before[form]) <= set(after[form]), f"{name} as {form}"


@pytest.mark.thorough
def test_every_configuration_key_and_choice_is_accepted(released, upgraded, every_key, tmp_path):
    settings = released["settings"]
    assert settings["unused"] == [] and settings["choices"]
    for section, key, choice in settings["choices"]:
        document = merged(every_key, {})
        table = document
        for step in re.findall(r"\w+", section):
            table = table[int(step) - 1 if step.isdigit() else step]
        table[key] = choice
        assert config.from_document(document).document == document
    assert config.parse(settings["starter"]).rules
    (tmp_path / "c.toml").write_text(toml(every_key))
    assert "version 2 is in force" in succeed(upgraded, "apply", tmp_path / "c.toml").stderr


def test_sql_routines_keep_their_arguments_and_results(old, upgraded):
    before, after = old.sql(ROUTINES), upgraded.sql(ROUTINES)

    def is_kept(name, kind, result, required, arguments):
        return any(
            new[:3] == (name, kind, result) and new[3] <= required and new[4][: len(arguments)] == arguments
            for new in after
        )

    assert ("act_as", "f", "void", 1, ["actor text"]) in before
    assert [routine for routine in before if not is_kept(*routine)] == []


def test_views_and_the_auditors_tables_gain_columns_only_at_the_end(old, upgraded):
    before, after = dict(old.sql(COLUMNS)), dict(upgraded.sql(COLUMNS))
    assert before["alerts"][0] == "ticket uuid"
    assert {name: after.get(name, [])[: len(columns)] for name, columns in before.items()} == before


@pytest.mark.thorough
def test_the_console_keeps_its_routes(released, upgraded):
    assert "GET /audits" in released["routes"]
    assert set(released["routes"]) <= set(surface.routes(upgraded.dsn("auditor")))


def served(worker, paths):
    """What a worker's monitor offers once it has decided an alert."""
    port = json.loads(worker.stderr.readline())["port"]

    def fetch(path):
        with closing(http.client.HTTPConnection("127.0.0.1", port, timeout=30)) as conn:
            conn.request("GET", path)
            response = conn.getresponse()
            return response.status, response.read().decode()

    eventually(lambda: 'signal="warn"' in fetch("/metrics")[1] and '"queued"' in fetch("/health")[1])
    found = {("path", path) for path in paths if fetch(path)[0] != 404}
    found |= {("health", key) for key in json.loads(fetch("/health")[1])}
    for family in text_string_to_metric_families(fetch("/metrics")[1]):
        found |= {(family.type, sample.name, *sorted(sample.labels)) for sample in family.samples}
    return found


@pytest.mark.thorough
def test_the_worker_keeps_its_metrics_and_paths(release, released, old, upgraded):
    arguments, paths = ("worker", "--metrics-port", "0", "--log-format", "json"), released["monitor_paths"]
    command = ("-m", "sagdb", *arguments, "--dsn", old.dsn("worker"))
    with release.start(*command, stderr=subprocess.PIPE, text=True) as worker:
        try:
            before = served(worker, paths)
        finally:
            worker.kill()
    assert {("path", "/health"), ("counter", "sagdb_decisions_total", "signal")} <= before
    assert before <= served(upgraded.spawn(*arguments), paths)


def takes_the_same_calls(old, new):
    """Whether every call that fits the old parameters fits the new ones, and means the same."""
    if old is None or new is None:
        return old is None
    kinds, matched = {kind for _, kind, _ in new}, set()
    by_name = {name: place for place, (name, kind, _) in enumerate(new) if kind in BY_NAME}
    for place, (name, kind, optional) in enumerate(old):
        if kind.startswith("VAR_"):
            if kind not in kinds:
                return False
            continue
        now = place if kind == "POSITIONAL_ONLY" else by_name.get(name)
        if now is None or now >= len(new) or (optional and not new[now][2]):
            return False
        if kind in BY_PLACE and (now != place or new[now][1] not in BY_PLACE):
            return False
        matched.add(now)
    return all(p in matched or optional or kind.startswith("VAR_") for p, (_, kind, optional) in enumerate(new))


@pytest.mark.parametrize(
    ("changed", "fits"),
    [
        (lambda a, b=1, *, c=2: 0, True),
        (lambda a=0, b=1, d=3, c=2, **more: 0, True),
        (lambda a, b, *, c=2: 0, False),
        (lambda x, b=1, *, c=2: 0, False),
        (lambda a, d=3, b=1, *, c=2: 0, False),
        (lambda a, *, b=1, c=2: 0, False),
        (lambda a, b=1: 0, False),
        (lambda a, b=1, *, c=2, d: 0, False),
        ("no function", False),
    ],
)
def test_the_comparison_of_signatures_sees_what_breaks_a_call(changed, fits):
    old, new = (surface.describe(each)["parameters"] for each in (lambda a, b=1, *, c=2: 0, changed))
    assert takes_the_same_calls(old, new) == fits


@pytest.mark.thorough
def test_python_keeps_its_modules_names_signatures_and_fields(released):
    assert released["python"]["sagdb:Decision"]["fields"] == ["ticket", "outcome", "message"]
    assert released["python"]["sagdb.gate:AsyncGate.request"]["awaited"]
    broken = []
    for name, old in released["python"].items():
        try:
            new = surface.describe(pkgutil.resolve_name(name))
        except (ImportError, AttributeError):
            broken.append(f"{name} is gone")
            continue
        if not takes_the_same_calls(old["parameters"], new["parameters"]) or old["awaited"] != new["awaited"]:
            broken.append(f"{name} is called differently")
        if new["fields"][: len(old["fields"])] != old["fields"] or not set(old["bases"]) <= set(new["bases"]):
            broken.append(f"{name} has lost or moved a field or a base class")
    assert broken == []


def test_the_package_still_runs_as_a_program(release):
    today = subprocess.run([sys.executable, "-m", "sagdb", "--help"], cwd=ROOT, capture_output=True, text=True)
    assert today.stdout.splitlines()[0] == release.sagdb("--help").splitlines()[0]
