"""What `solve` and the Rules page say about a plan."""

import json
import re

import pytest

from sagdb.config import parse, starter
from sagdb.game import POLICIES
from sagdb.reporting.outlook import scenarios
from sagdb.reporting.policy import policy_rows, schemes_of
from tests.support import run_cli


@pytest.fixture
def solve(tmp_path):
    def run(*arguments, text=None):
        (tmp_path / "sagdb.toml").write_text(text or starter())
        done = run_cli("solve", tmp_path / "sagdb.toml", *arguments)
        assert done.exit_code == 0, done.output
        return done

    return run


def words(done):
    return " ".join(done.stdout.split())


def outcomes(policy):
    config = parse(starter()).with_cycle(policy=policy)
    rows = policy_rows(config, config.terms.solve(config.expected, 49.5), config.expected, 49.5)
    return scenarios(config, schemes_of(rows), config.expected, 49.5)


def test_the_shares_match_independently_computed_utilities():
    guessed, wider, *_, exact = outcomes("ossp")
    warnings = 127 * 0.186
    assert guessed[1:] == pytest.approx((1 - (757.5 - warnings) / 971.4, 1 - 746.3 / 971.4), abs=0.001)
    assert wider[1:] == pytest.approx((1 - (716 - warnings) / 971.4, 1 - 704 / 971.4), abs=0.001)
    # Without audits he takes the household's record. With them he takes the first type, and gets in unwarned.
    assert exact.planned == pytest.approx(1 - 0.353931 * 400 / 2000)


def test_targeted_leads_against_the_population_and_trails_against_the_papers_attacker():
    ossp, targeted = outcomes("ossp"), outcomes("targeted")
    assert targeted[0].planned > 0.85 and targeted[-1].planned < ossp[-1].planned


@pytest.mark.parametrize("policy", POLICIES)
def test_every_policy_is_told_without_a_utility(solve, policy):
    said = words(solve("--policy", policy))
    assert re.search(r"harm stopped or caught \d+% 23% warnings a day \d+ 0 audits a day \d+ \d+ honest users", said)
    assert "exact attacker" in said and not re.search(r"-\d|utility", said)


def test_blind_spots_are_named_until_a_floor_mends_them(solve):
    assert "Unwarned alerts of same_last_name are almost never audited" in words(solve())
    assert "almost never" not in words(solve("--min-audit", 0.01))
    poor = words(solve("--budget", 0))
    assert "Alerts of same_last_name, coworker" in poor and "Raise the budget" in poor


def test_harm_remains_where_no_attack_pays_for_the_papers_attacker(solve):
    said = words(solve("--policy", "targeted", "--budget", 150))
    assert "The harm that remains" in said and "exact attacker 100%" in said and "caught 100%" not in said
    assert "Closing the cycle spends that" in words(solve("--budget", 150))


@pytest.mark.parametrize("form", ["table", "csv", "json"])
def test_shortfalls_are_said_in_every_format(solve, form):
    text = starter().replace('# warn = "optimal"', 'warn = "always"')
    done = solve("--min-audit", 0.5, "--max-warnings", 10, "--format", form, text=text)
    said = words(done) if form == "table" else done.stderr
    assert "the floor is lowered to 10.74%" in said and "over max_warnings = 10" in said
    assert form == "table" or "lowered" not in done.stdout


def test_rows_carry_the_counts(solve):
    first = json.loads(solve("--format", "json").stdout)[0]
    assert (first["warnings"], first["turned_away"], first["audits"]) == pytest.approx((127, 23.62, 21.17), abs=0.01)


def test_a_week_is_called_a_cycle(solve):
    said = words(solve(text=starter().replace('# length = "1 day"', 'length = "1 week"')))
    assert "warnings a cycle" in said and "a day" not in said


def test_a_cycle_without_alerts_has_no_snoopers_in_proportion_to_them(solve):
    text = re.sub(r"(?m)^expected_alerts = \S+", "expected_alerts = 0", starter())
    assert "in proportion to the alerts – –" in words(solve(text=text))


@pytest.mark.parametrize("policy", POLICIES)
def test_every_policy_is_scored_with_the_reach(solve, policy):
    text = starter().replace("\nexpected_alerts", "\nreach = 0\nexpected_alerts")
    blind, whole = (json.loads(solve("--policy", policy, "--format", "json", text=t).stdout) for t in (text, None))
    assert all(row["warnings"] == 0 and row["audited_if_unwarnable"] == pytest.approx(row["audited"]) for row in blind)
    if policy != "sse":
        assert sum(row["stopped_or_caught"] for row in blind) < sum(row["stopped_or_caught"] for row in whole)
        assert blind[0]["auditor_utility"] < whole[0]["auditor_utility"]
    assert "count on no warning for the others" in words(solve("--policy", policy, text=text))


def test_it_says_that_it_assumes_a_reach_of_1(solve):
    assert "Where reach is not set (7 of 7 types)" in words(solve())
