import json
import os
import random
import re
import signal
import subprocess
import sys
from zoneinfo import ZoneInfo

import psycopg
import pytest
from psycopg.conninfo import conninfo_to_dict

from sagdb.demo import Demo
from sagdb.demo.cast import Cast
from sagdb.demo.hospital import Hospital
from sagdb.demo.policy import hospital_config
from sagdb.demo.routine import Routine
from sagdb.demo.snoopers import Fate, Snooper, under_random_audits
from sagdb.game.model import Scheme
from sagdb.game.population import harm, shares
from sagdb.simulation.arrivals import synthetic
from tests.support import ROOT, run_cli

CONFIG = hospital_config(ZoneInfo("UTC"))


def start(*options):
    command = [sys.executable, ROOT / "cli.py", "demo", *options]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


def visits(seed):
    hospital = Hospital(seed, staff=400, patients=10)
    (day,) = synthetic(CONFIG, 1, seed, vary=False)
    return Cast(CONFIG, hospital, Routine(hospital, seed), seed).visits(day, 40)


def has_cases_under_way(dsn):
    def run(*arguments):
        result = run_cli(*arguments, "--dsn", dsn)
        assert result.exit_code == 0, result.output
        return result.stdout

    complaint = json.loads(run("review", "--format", "json"))[0]
    assert (complaint["owner"], complaint["reply"]) == ("auditor", "received")
    shown = " ".join(run("review", complaint["ticket"]).split())
    assert "Rang the patient" in shown and "never on our ward" in shown
    (step,) = (each for each in json.loads(run("follow-up", "--format", "json")) if each["owner"])
    assert [each["state"] for each in json.loads(run("follow-up", step["ticket"], "--format", "json"))] == [
        "done",
        "due",
    ]
    assert "Follow-up steps that are due" in run("doctor")


def test_the_seed_settles_the_cast():
    assert visits(3) == visits(3) != visits(4)


@pytest.mark.parametrize(
    "scheme", [Scheme(0.125, 0.375, 0.01, 0.49), Scheme(0.15, 0.85, 0, 0), Scheme.unsignaled(0.15)], ids=str
)
def test_the_snoopers_do_the_harm_that_the_model_predicts(scheme):
    terms, chance, done = CONFIG.terms, random.Random(0), 0
    for snooper in (Snooper.drawn(terms, chance) for _ in range(10_000)):
        warned = chance.random() < scheme.warn_probability
        audit = scheme.audit_if_warned if warned else scheme.audit_if_silent
        if snooper.tries(scheme) and (not warned or snooper.dares(audit)):
            done += (1 - audit) * snooper.wants.auditor_missed
    predicted = sum(share * harm(t, scheme) for t, share in zip(terms.types, shares(terms.types), strict=True))
    assert done / 10_000 == pytest.approx(predicted, rel=0.05)


def test_random_audits_leave_the_harm_that_the_model_predicts():
    terms, chance = CONFIG.terms, random.Random(0)
    counts, done = under_random_audits((Snooper.drawn(terms, chance) for _ in range(10_000)), 0.15)
    each = [harm(t, Scheme.unsignaled(0.15)) for t in terms.types]
    predicted = sum(share * loss for share, loss in zip(shares(terms.types), each, strict=True))
    assert -done / 10_000 == pytest.approx(predicted, rel=0.05) and sum(counts.values()) == pytest.approx(10_000)


@pytest.mark.slow
def test_the_demo_tells_what_the_database_holds_and_leaves_nothing():
    with start("--keep") as demo:
        try:
            story = ""
            while "SAGDB_DSN" not in (line := demo.stdout.readline()):
                assert line, demo.stderr.read()
                story += line
            dsn = line.split("'")[1]
            with psycopg.connect(dsn) as conn:
                alerts = conn.execute(
                    """SELECT actor, subject, type, response, ticket IN (SELECT ticket FROM sagdb.audits), source
                       FROM sagdb.alerts WHERE cycle_id = 1"""
                ).fetchall()
                (reasons,) = conn.execute("SELECT count(DISTINCT reason) FROM sagdb.response").fetchone()
            has_cases_under_way(dsn)
        finally:
            demo.send_signal(signal.SIGINT)
        assert "Playing" not in demo.stderr.read()

    by_pair = {(actor, subject): (response, drawn) for actor, subject, _, response, drawn, _ in alerts}
    assert {alert[2] for alert in alerts} == {spec.name for spec in CONFIG.types} and reasons > 8
    assert len(by_pair) < len(alerts), "no export raised a further alert"
    assert {alert[5] for alert in alerts} == {"gate"}, "an ordinary access raised an alert"

    # The same seed casts the same snoopers here, and the database says what became of them.
    found, snoopers, done = dict.fromkeys(Fate, 0), [], 0
    for visit in Demo(1)._visits[-1]:
        if visit.snooper:
            snoopers.append(visit.snooper)
            match by_pair.get((str(visit.access.actor), str(visit.access.subject))):
                case None:
                    assert visit.snooper.aware
                    found[Fate.STAYED_AWAY] += 1
                case ("quit", _):
                    found[Fate.BACKED_OUT] += 1
                case (_, drawn):
                    found[Fate.DRAWN if drawn else Fate.MISSED] += 1
                    done -= 0 if drawn else visit.snooper.wants.auditor_missed
    printed = {fate: re.search(rf"^{fate.value} +(\d+) +([\d.]+)$", story, re.M) for fate in Fate}
    assert found == {fate: int(line[1]) for fate, line in printed.items()}
    chance = CONFIG.cycle.budget / len(by_pair)
    entering = [each for each in snoopers if not each.aware or each.dares(chance)]
    at_random = [40 - len(entering), 0, chance * len(entering), (1 - chance) * len(entering)]
    assert [float(line[2]) for line in printed.values()] == pytest.approx(at_random, abs=0.051)
    harm_at_random = (chance - 1) * sum(each.wants.auditor_missed for each in entering)
    assert f"a harm of {done:,.0f}; with random audits it would be {harm_at_random:,.0f}." in " ".join(story.split())
    assert found[Fate.BACKED_OUT] > 0 and sum(found.values()) == 40
    assert f"it drew {sum(alert[4] for alert in alerts)} audits" in " ".join(story.split())
    assert "The audit set (every name is invented)" in story
    assert demo.returncode == 0 and not os.path.exists(conninfo_to_dict(dsn)["host"])
    with pytest.raises(psycopg.OperationalError):
        psycopg.connect(dsn)
