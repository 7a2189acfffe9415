import re
import tomllib
from dataclasses import astuple
from datetime import date, timedelta

import pytest

from sagdb.config import from_document, parse, read, starter
from sagdb.config.payoffs import SEVERITIES
from sagdb.errors import ConfigError, ConfigErrors
from tests.support import DOCUMENT, PAYOFFS, merged


def test_defaults():
    config = from_document(merged(DOCUMENT, {"cycle": {"timeout": None}}))
    cycle, family = config.cycle, config.types[0].payoffs
    assert (cycle.timezone, cycle.length, cycle.reserve) == ("UTC", timedelta(days=1), 0.01)
    assert (cycle.policy, cycle.pacing, cycle.refund_quits) == ("ossp", "spread", True)
    assert (cycle.timeout, cycle.on_timeout) == (timedelta(milliseconds=500), "warn")
    assert (family.audit_cost, family.quit_probability, family.quit_loss, family.warn) == (1, 0.186, -1, "optimal")


def test_the_starter_is_the_papers_hospital():
    config = parse(starter())
    assert (len(config.rules), len(config.types), sum(config.expected)) == (4, 7, pytest.approx(460.73))


def test_a_stored_document_reads_back_the_same():
    config = parse(starter().replace("# holidays = []", "holidays = [2031-01-01]"))
    assert config.cycle.holidays == (date(2031, 1, 1),)
    assert from_document(config.document) == config


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"cycle": {"budget": None}}, "cycle.budget is missing"),
        ({"cycle": {"budget": "50"}}, "cycle.budget must be a number, without quotes"),
        ({"cycle": {"budget": float("nan")}}, "cycle.budget must be a finite number"),
        ({"cycle": {"budgit": 5}}, "cycle.budgit is not a setting; did you mean budget?"),
        ({"cycle": {"reserve": 1}}, "cycle.reserve must be"),
        ({"cycle": {"length": "5 min"}}, "cycle.length must be a duration"),
        ({"cycle": {"length": "2 months"}}, "cycle.length must be a duration"),
        ({"cycle": {"timeout": 500}}, "cycle.timeout must be a duration"),
        ({"cycle": {"timezone": "Mars/Base"}}, "cycle.timezone"),
        ({"cycle": {"policy": "best"}}, "cycle.policy cannot be"),
        ({"cycle": {"refund_quits": "yes"}}, "cycle.refund_quits must be true or false"),
        ({"cycle": {"holidays": ["soon"]}}, "cycle.holidays"),
        ({"cycle": {"weekend": ["sonday"]}}, "cycle.weekend cannot hold 'sonday'; did you mean sunday?"),
        ({"actors": None}, "actors is missing"),
        ({"rules": None}, "rules is missing"),
        ({"rules": {"name": {"when": " "}}}, "rules.name.when must be text"),
        ({"types": {"vip": None}}, "rules.vip has no type of its own"),
        ({"types": {"vip": {"rules": ["vips"]}}}, "types.vip.rules names 'vips'"),
        ({"types": {"twin": {"rules": ["vip"], **PAYOFFS}}}, "types.twin.rules are those of types.vip"),
        ({"types": {"vip": {"auditor_missed": 400}}}, "types.vip.auditor_missed must be negative"),
        ({"types": {"vip": {"attacker_caught": None}}}, "types.vip.attacker_caught is missing; give all four"),
        ({"types": {"vip": {"severity": "grave"}}}, "types.vip.severity cannot be 'grave'"),
        ({"actors": {"merged_into": "other"}}, "actors.merged_into is not a setting"),
        ({"watch": {"table": "t"}}, "watch must be written with double brackets"),
        ({"watch": [{"table": "t", "actor": "a", "subject": "s", "on": ["select"]}]}, "watch[1].on must list"),
        ({"profiles": {"a": {"prior": 0.5}}}, "profiles: the priors must add up to 1"),
        ({"profiles": {"a": {"prior": 1, "payoffs": {"vip": {}}}}}, "profiles.a.payoffs.vip.attacker_caught"),
    ],
)
def test_errors_name_the_key(changes, message):
    with pytest.raises(ConfigError, match="^" + re.escape(message)):
        from_document(merged(DOCUMENT, changes))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_file_saved_by_notepad(tmp_path, encoding):
    text = starter().replace("share a last name", "share a name, like Müller")
    (tmp_path / "sagdb.toml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert read(tmp_path / "sagdb.toml").document == tomllib.loads(text)


def test_bad_toml_gets_its_line():
    with pytest.raises(ConfigError, match=r"line 2.*straight quotes"):
        parse("[cycle]\ntimezone = “UTC”")


def test_a_severity_stands_for_each_payoff_that_is_left_out():
    paper = {astuple(spec.payoffs)[1:5] for spec in parse(starter()).types}
    assert set(SEVERITIES.values()) <= paper
    left_out = dict.fromkeys(PAYOFFS) | {"severity": "critical", "auditor_caught": 5}
    vip = from_document(merged(DOCUMENT, {"types": {"vip": left_out}})).types[1].payoffs
    assert astuple(vip)[1:5] == (5, -2000, -6000, 800)


def test_a_count_that_is_left_out_is_assumed_and_said_to_be():
    assert from_document(DOCUMENT).assumption is None
    config = from_document(merged(DOCUMENT, {"types": {"vip": {"expected_alerts": None}}}))
    assert config.expected == [200, 90] and "not set for vip" in config.assumption


def test_every_error_is_reported_at_once_and_only_once():
    changes = {
        "cycle": {"budget": None, "policy": "best", "timezone": "Mars/Base"},
        "subjects": None,
        "types": {"vip": {"auditor_missed": 1, "attacker_missed": -1}},
        "watch": [{"table": "t", "actor": 5}, "text"],
    }
    with pytest.raises(ConfigErrors) as caught:
        from_document(merged(DOCUMENT, changes))
    assert sorted(line.split()[0] for line in str(caught.value).splitlines()) == [
        *("cycle.budget", "cycle.policy", "cycle.timezone", "subjects"),
        *("types.vip.attacker_missed", "types.vip.auditor_missed", "watch[1].actor", "watch[1].subject", "watch[2]"),
    ]
