"""The attackers whom the plan only guesses, honest repeaters, and what a close adds."""

import json
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from sagdb.game import Scheme, solve
from sagdb.game.decider import Decider, Purse
from sagdb.game.forecast import Forecast
from sagdb.game.population import population_utility
from sagdb.simulation import arrivals, compare
from sagdb.simulation.arrivals import Day
from sagdb.simulation.attackers import Attackers
from sagdb.simulation.close import close_day
from sagdb.simulation.play import Moment, Played
from sagdb.simulation.truth import Truth
from tests.game.games import HOSPITAL, MEANS
from tests.support import refusal, run_cli

TYPES, EQUAL = HOSPITAL.terms.types, [1 / 7] * 7


def facing(schemes):
    return Attackers(HOSPITAL, [Moment(list(schemes), MEANS)])


def scored(config, count):
    return arrivals.forecasts(config, arrivals.synthetic(config, 41 + count, seed=1), 41)


@pytest.mark.parametrize(("doubt", "unaware"), [(0.5, 0.5), (1, 0), (0, 0.2)])
def test_the_population_is_scored_by_the_games_formula(doubt, unaware):
    random = np.random.default_rng(1)
    plans = [[Scheme(*row) for row in random.dirichlet([1, 3, 1, 3], 7).tolist()] for _ in range(10)]
    plans += [[Scheme.unsignaled(0)] * 7, [Scheme.unsignaled(1)] * 7, solve(TYPES, MEANS, 49.5).schemes]
    for schemes in plans:
        wanted = population_utility(TYPES, MEANS, schemes, doubt=doubt, unaware=unaware)
        assert facing(schemes).population(EQUAL, doubt, unaware).auditor[0] == pytest.approx(wanted)


def test_the_populations_own_utility_equals_that_of_sampled_snoopers():
    gains = 400 * np.exp(0.5 * np.random.default_rng(1).standard_normal(200_000))
    warned, silent = 0.75 * gains - 0.25 * 2000, 0.9 * gains - 0.1 * 2000
    wanted = np.mean(0.5 * np.maximum(0, warned) + 0.5 * (0.3 * silent + 0.7 * np.maximum(0, silent)))
    found = facing([Scheme(0.125, 0.375, 0.05, 0.45)] * 7).population([1, 0, 0, 0, 0, 0, 0], 0.5, 0.3)
    assert found.attacker[0] == pytest.approx(wanted, rel=0.01)


def test_gains_that_are_off_by_one_percent_undo_ossp():
    attackers, random = facing(solve(TYPES, MEANS, 49.5).schemes), np.random.default_rng(1)
    assert attackers.mis_guessed(0.01, random, 10_000).auditor[0] == pytest.approx(-1002, rel=0.02)
    assert np.ravel(attackers.mis_guessed(0, random)) == pytest.approx(np.ravel(attackers.best_response()))


def test_the_sweep_scores_a_truth_that_differs_from_the_plan():
    def at_fifty(*options):
        rows = json.loads(run_cli("simulate", "--sweep", "--format", "json", *options).stdout)
        return next(row for row in rows if row["budget"] == 50)

    truths = [(), ("--true-snoopers", "alerts"), ("--true-doubt", 1)]
    found = [at_fifty("--policy", "ossp", *truth)["population_utility"] for truth in truths]
    assert found == pytest.approx([-757.5, -538, -716], abs=0.6)
    targeted = at_fifty("--policy", "targeted")
    assert targeted["population_utility"] >= -160.3 and targeted["auditor_utility"] < -400
    assert Truth(unaware=0).population(HOSPITAL, MEANS) == (EQUAL, 0.5, 0)


def test_a_quitters_later_alerts_share_the_reserve_and_the_rest_lifts_everyone():
    day, played = Day([(at / 4, 0) for at in range(4)]), Played(promises=[0.5, None, 0.25, 0.25])
    config, random = HOSPITAL.with_cycle(budget=2.5, reserve=0.2), np.random.default_rng(1)
    # The promises take 1 and the repeaters 0.5. That leaves 1 for gaps of 0.5, 0.5, 0.5 and the attacker's 1.
    assert close_day(config, day, played, 1, random) == pytest.approx((2, 1.5, 0.4))
    assert close_day(config, day, played, 0, random) == pytest.approx((0, 0, 0.5))
    lifted = facing([Scheme.unsignaled(0.05)] * 7).closed(0.02).best_response()
    assert np.ravel(lifted) == pytest.approx(np.ravel(facing([Scheme.unsignaled(0.069)] * 7).best_response()))


@pytest.mark.thorough
def test_targeted_keeps_its_cap_and_loses_a_third_of_what_ossp_loses():
    days = scored(HOSPITAL, 3)
    ossp = compare.evaluate(HOSPITAL, "ossp", days, 1)
    targeted = compare.evaluate(HOSPITAL.with_cycle(max_warnings=127), "targeted", days, 1)
    assert targeted.by_attacker["population"][0] >= ossp.by_attacker["population"][0] / 3
    assert targeted.by_attacker["best-response"][0] < ossp.by_attacker["best-response"][0]
    assert 110 < targeted.summary["warnings"] < 127
    assert ossp.summary["repeaters"] > 5 and ossp.summary["retry_risk"] < 0.1


@pytest.mark.parametrize(("share", "holds_back"), [(1, True), (0.02, False)])
def test_targeted_holds_budget_back_only_in_a_busy_cycle(share, holds_back):
    terms = HOSPITAL.with_cycle(policy="targeted", refund_quits=False).terms
    decider, purse = Decider(terms, Forecast([share * mean for mean in MEANS])), Purse(49.5 * share)
    rows = zip(TYPES, decider.planned_for(purse, 0), decider.plan(purse, 0).schemes, strict=True)
    planned = sum(t.coverage_price(count) * scheme.coverage for t, count, scheme in rows) / purse.remaining
    assert planned == pytest.approx(0.96 if holds_back else 1, abs=0.01)


def test_a_small_site_leaves_much_of_its_budget_to_the_close():
    options = ("--thin", 0.02, "--budget", 5, "--policy", "ossp", "--attacker", "population", "--format", "json")
    result = run_cli("simulate", *options)
    (row,) = json.loads(result.stdout)
    assert 220 < int(result.stderr.split()[3]) < 330 and row["promised_share"] < 0.5
    assert row["auditor_utility_closed"] > row["auditor_utility"] / 2
    assert "--thin" in refusal(run_cli("simulate", "--thin", "nan"))


def test_the_cycles_start_moves_the_days_and_the_hours(tmp_path):
    config = HOSPITAL.with_cycle(starts=timedelta(hours=6), timezone="Europe/Amsterdam")
    (tmp_path / "a.csv").write_text("at\n2030-03-04 18:00\n2030-03-05 03:00\n2030-03-05 06:00\n")
    days = arrivals.from_file(config, str(tmp_path / "a.csv"), 1)
    assert [[at for at, _ in day.alerts] for day in days] == [[0.5, 0.875], [0]]
    (moved,), (plain,) = (arrivals.synthetic(own, 1, seed=1) for own in (config, HOSPITAL))
    assert sorted((at + 0.25) % 1 for at, _ in moved.alerts) == pytest.approx([at for at, _ in plain.alerts])
    # Warnings still to come cost most in the cycle's first hour.
    assert compare.evaluate(config, "uniform-warn", scored(config, 1), 1).summary["population_worst_hour"] == 6


def test_the_offline_baseline_keeps_the_floor():
    days = scored(HOSPITAL, 1)
    free, floored = (compare.evaluate(HOSPITAL.with_cycle(min_audit=f), "offline-sse", days, 1) for f in (0, 0.11))
    assert floored.by_attacker["best-response"][1] > free.by_attacker["best-response"][1]


@pytest.mark.thorough
def test_the_simulator_warns_and_scores_only_within_the_reach():
    config = HOSPITAL.with_cycle(min_audit=0.02)
    config = replace(config, types=tuple(replace(s, payoffs=replace(s.payoffs, reach=0.5)) for s in config.types))
    types = config.terms.types
    plan = config.with_cycle(policy="targeted").terms.solve(MEANS, 49.5)
    met = Attackers(config, [Moment(list(plan.schemes), MEANS, plan.unwarnable_audit)])
    assert met.population(EQUAL, 0.5, 0.5).auditor[0] == pytest.approx(plan.auditor_utility)
    assert met.best_response().attacker[0] == pytest.approx(plan.attacker_utility)
    assert met.closed(1).population(EQUAL, 0.5, 0.5).auditor[0] == pytest.approx(
        sum(s.warn_probability * t.warning_loss(n / 2) for t, s, n in zip(types, plan.schemes, MEANS, strict=True))
    )
    days = arrivals.forecasts(config, arrivals.synthetic(config, 1, 1), 0)
    warned = compare.evaluate(config, "uniform-warn", days, 1).summary["warnings"]
    assert warned == pytest.approx(len(days[0][0].alerts) / 2, rel=0.15)
    nobody = replace(config, types=tuple(replace(s, payoffs=replace(s.payoffs, reach=0)) for s in config.types))
    assert compare.evaluate(nobody, "ossp", days, 1).summary["warnings"] == 0
