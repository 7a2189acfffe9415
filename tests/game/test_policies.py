import itertools
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from sagdb.game import AlertType, GameError, Profile, deterring_budget, solve
from sagdb.game.bayesian import moves_of, solve_for_moves
from sagdb.game.programs import Game, solve_by_programs
from tests.game.games import MEANS, paper_types, random_games


@pytest.mark.parametrize(
    ("budget", "loss", "ossp", "attacker", "attacked", "scheme", "sse", "robust"),
    [
        (29.7, -1, -277.6662, 265.3594, 0, (0.056100, 0.280501, 0, 0.663398), -371.9499, -345.6929),
        (49.5, -1, -165.1939, 141.5723, 0, (0.107678, 0.538391, 0, 0.353931), -346.1609, -224.4072),
        (49.5, -10, -204.1680, 141.5723, 3, (0.147880, 0.616166, 0, 0.235954), -346.1609, -518.4857),
        (69.3, -1, -25.6700, 17.7851, 3, (0.187811, 0.782547, 0, 0.029642), -320.3719, -103.1215),
        (80, -1, 0, 0, None, None, 0, -82.9616),
    ],
)
def test_known_values(budget, loss, ossp, attacker, attacked, scheme, sse, robust):
    types = paper_types(quit_loss=loss)
    plan = solve(types, MEANS, budget)
    assert (plan.auditor_utility, plan.attacker_utility) == pytest.approx((ossp, attacker), abs=1e-4)
    assert plan.attacked == attacked
    if scheme:
        assert plan.schemes[attacked] == pytest.approx(scheme, abs=1e-6)
    assert solve(types, MEANS, budget, "sse").auditor_utility == pytest.approx(sse, abs=1e-4)
    assert solve(types, MEANS, budget, "robust").auditor_utility == pytest.approx(robust, abs=1e-4)


@pytest.mark.many_cases
@pytest.mark.parametrize("policy", ["ossp", "sse"])
@pytest.mark.parametrize("attacks", [1, 0.2])
def test_closed_form_equals_the_papers_programs(policy, attacks):
    for number, (types, expected, budget) in enumerate(random_games(1, 60)):
        if number % 3 == 0:
            types[0] = replace(types[0], warn="never")
        closed = solve(types, expected, budget, policy, attacks=attacks)
        reference = solve_by_programs(types, expected, budget, policy, attacks=attacks)
        assert closed.auditor_utility == pytest.approx(reference.auditor_utility, abs=1e-6)


def test_theorem_1_only_the_attacked_type_warns():
    for types, expected, budget in random_games(2, 30):
        expected = [count + 1 for count in expected]
        for plan in (solve(types, expected, budget), solve_by_programs(types, expected, budget)):
            assert all(s.warn_probability < 1e-7 for i, s in enumerate(plan.schemes) if i != plan.attacked)


def test_theorem_2_coverage_is_that_of_sse():
    for game in random_games(3, 30):
        ossp, sse = solve_by_programs(*game, "ossp"), solve_by_programs(*game, "sse")
        for plan in (ossp, solve(*game)):
            assert [s.coverage for s in plan.schemes] == pytest.approx([s.coverage for s in sse.schemes], abs=1e-6)


def test_theorem_3_signaling_never_hurts():
    for game in random_games(4, 500):
        assert solve(*game).auditor_utility >= solve(*game, "sse").auditor_utility


def test_theorem_4_silence_means_no_audit():
    met = 0
    for types, expected, budget in random_games(5, 300):
        plan = solve(types, expected, budget)
        t = types[plan.attacked]
        w = t.warning_loss(expected[plan.attacked])
        if 0 >= (t.auditor_caught - w) / (t.auditor_missed - w) >= t.attacker_caught / t.attacker_missed:
            met += 1
            assert plan.schemes[plan.attacked].silent_audit == 0
    assert met > 50


def test_theorem_5_dear_warnings_are_not_sent():
    met = 0
    for types, expected, budget in random_games(6, 500):
        plan = solve(types, expected, budget)
        if types[plan.attacked].auditor_missed > types[plan.attacked].warning_loss(expected[plan.attacked]):
            met += 1
            assert plan.auditor_utility == solve(types, expected, budget, "sse").auditor_utility
            assert not any(s.warn_probability for s in plan.schemes)
    assert met > 10


@pytest.mark.parametrize(("policy", "margin"), [("ossp", 0), ("ossp", 0.3), ("sse", 0), ("robust", 0), ("robust", 0.3)])
def test_plans_are_affordable_and_warned_attackers_quit(policy, margin):
    for types, expected, budget in random_games(7, 25):
        plan = solve(types, expected, budget, policy, margin=margin)
        cost = sum(t.coverage_price(n) * s.coverage for t, n, s in zip(types, expected, plan.schemes, strict=True))
        assert cost <= budget + 1e-6
        for t, s in zip(types, plan.schemes, strict=True):
            assert min(s) >= 0 and sum(s) == pytest.approx(1)
            warned = s.warn_audit * t.attacker_caught + s.warn_skip * t.attacker_missed
            assert warned <= -margin * t.attacker_missed * s.warn_probability + 1e-5


def test_a_margin_costs_something_and_still_beats_silence():
    plain, wary = (solve(paper_types(), MEANS, 49.5, margin=margin) for margin in (0, 0.2))
    assert solve(paper_types(), MEANS, 49.5, "sse").auditor_utility < wary.auditor_utility < plain.auditor_utility


def test_rare_attacks_are_not_worth_warnings():
    assert not any(s.warn_probability for s in solve(paper_types(), MEANS, 49.5, attacks=0.0001).schemes)


def test_the_deterring_budget():
    enough = deterring_budget(paper_types(), MEANS)
    assert enough == pytest.approx(72.1, abs=0.05)
    assert solve(paper_types(), MEANS, enough).attacked is None
    assert solve(paper_types(), MEANS, enough - 0.01).attacked is not None


@pytest.mark.parametrize("mode", ["always", "never"])
def test_the_solver_does_not_count_on_uninformative_signals(mode):
    types = paper_types(warn=mode)
    assert solve(types, MEANS, 49.5).schemes == solve(types, MEANS, 49.5, "sse").schemes
    assert not any(s.warn_probability for s in solve(types, MEANS, 49.5, "robust").schemes)


def test_no_budget_and_no_alerts_to_come():
    assert solve(paper_types(), MEANS, 0).attacker_utility == 800
    assert solve(paper_types()[:1], [0], 0.1).schemes[0].coverage == pytest.approx(0.1)


def random_profiles(random, types):
    def payoffs():
        return {t.name: (-random.uniform(500, 5000), random.uniform(100, 900)) for t in types}

    prior = random.uniform(0.1, 0.9)
    return [Profile("a", prior, payoffs()), Profile("b", 1 - prior, payoffs())]


@pytest.mark.many_cases
@pytest.mark.parametrize("margin", [0, 0.2])
def test_bayesian_equals_trying_every_combination_of_moves(margin):
    random = np.random.default_rng(8)
    for types, expected, budget in random_games(8, 12, most_types=3):
        profiles, game = random_profiles(random, types), Game(types, expected, margin)
        plans = [
            solve_for_moves(game, budget, [p.prior for p in profiles], moves, 1)
            for moves in itertools.product(*(moves_of(game, profile) for profile in profiles))
        ]
        found = solve(types, expected, budget, "bayesian", profiles=profiles, margin=margin)
        assert found.auditor_utility == pytest.approx(max(p.auditor_utility for p in plans if p), abs=1e-4)


def played_out(types, expected, profiles, schemes):
    """The auditor's utility when each profile best-responds, worked out without any solver code."""
    total = sum(t.warning_loss(n) * (s[0] + s[1]) for t, n, s in zip(types, expected, schemes, strict=True))
    for profile in profiles:
        options = [(0.0, 0.0)]
        for t, (p1, q1, p0, q0) in zip(types, schemes, strict=True):
            caught, missed = profile.payoff(t)
            for p, q in ((p0, q0), (p0 + p1, q0 + q1)):
                options.append((p * caught + q * missed, p * t.auditor_caught + q * t.auditor_missed))
        best = max(his for his, _ in options)
        total += profile.prior * max(hers for his, hers in options if his >= best - 1e-5)
    return total


def test_bayesian_is_attained_and_beats_a_brute_force_grid():
    random = np.random.default_rng(9)
    for types, expected, budget in random_games(9, 8, most_types=2):
        profiles = random_profiles(random, types)
        plan = solve(types, expected, budget, "bayesian", profiles=profiles)
        assert played_out(types, expected, profiles, plan.schemes) == pytest.approx(plan.auditor_utility, abs=1e-3)
        steps = np.linspace(0, 1, 5).tolist()
        for share in np.linspace(0, 1, 9).tolist():
            shares = [share, 1 - share][: len(types)]
            covers = [min(1, budget * s / t.coverage_price(n)) for s, t, n in zip(shares, types, expected, strict=True)]
            grids = [
                [(c * a, (1 - c) * b, c * (1 - a), (1 - c) * (1 - b)) for a in steps for b in steps] for c in covers
            ]
            for schemes in itertools.product(*grids):
                assert played_out(types, expected, profiles, schemes) <= plan.auditor_utility + 1e-3


def test_bayesian_with_one_attacker_is_ossp():
    assert solve(paper_types(), MEANS, 49.5, "bayesian").auditor_utility == pytest.approx(-165.1939, abs=1e-3)


@pytest.mark.parametrize(
    ("field", "value"),
    [
        ("auditor_caught", -1),
        ("auditor_missed", 0),
        ("attacker_caught", 5),
        ("attacker_missed", -5),
        ("attacker_missed", float("nan")),
        ("auditor_caught", float("inf")),
        ("auditor_caught", 10**400),
        ("audit_cost", 0),
        ("audit_cost", "1"),
        ("quit_probability", 1.1),
        ("quit_probability", True),
        ("quit_loss", 1),
        ("warn", "sometimes"),
    ],
)
def test_bad_payoffs_are_refused_by_name(field, value):
    with pytest.raises(GameError, match=f"family.{field}"):
        replace(AlertType("family", 100, -400, -2000, 400), **{field: value})


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("types", []),
        ("expected", [1, 2]),
        ("expected", [float("nan")]),
        ("budget", -1),
        ("budget", float("inf")),
        ("policy", "best"),
        ("margin", -0.1),
        ("attacks", 0),
    ],
)
def test_bad_games_are_refused_by_name(name, value):
    with pytest.raises(ValueError, match=name):
        solve(**{"types": paper_types()[:1], "expected": [10], "budget": 1, name: value})


def test_numpy_numbers_are_numbers():
    assert solve(paper_types(), np.array(MEANS), np.int64(49)).attacked == 0


def test_the_game_imports_no_database_and_no_solver():
    code = "import sys, sagdb.game; print([m for m in ('psycopg', 'scipy', 'sqlalchemy') if m in sys.modules])"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "[]\n"
