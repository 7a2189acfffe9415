import numpy as np
import pytest

from sagdb.game.chance import uniform
from sagdb.game.draw import Candidate, draw_audits, final_probabilities
from sagdb.game.estimate import proportion, violations


def candidates(promises, costs=None):
    costs = costs or [1] * len(promises)
    return [Candidate(str(n), "s", p, c, p * c) for n, (p, c) in enumerate(zip(promises, costs, strict=True))]


def draws(taking_part, probabilities, count):
    return np.array([draw_audits(taking_part, probabilities, b"%d" % n) for n in range(count)])


@pytest.mark.parametrize("costs", [None, [1, 3, 0.5, 2, 1, 1, 4, 0.25]])
def test_each_probability_is_exact_and_the_total_holds(costs):
    taking_part = candidates([0, 0.05, 0.1, 0.17, 0.3, 0.5, 0.88, 1], costs)
    probabilities = np.array([c.promise for c in taking_part])
    drawn = draws(taking_part, probabilities.tolist(), 6000)
    deviation = np.sqrt(probabilities * (1 - probabilities) / len(drawn))
    assert np.all(np.abs(drawn.mean(axis=0) - probabilities) <= 4 * deviation)
    prices = np.array([c.cost for c in taking_part])
    assert np.abs(drawn @ prices - probabilities @ prices).max() < (prices.max() if costs else 1e-9)


def test_a_whole_budget_is_spent_exactly():
    taking_part = candidates(np.random.default_rng(1).uniform(0, 0.2, 460).tolist())
    probabilities = final_probabilities(taking_part, 50, 0.01)
    assert all(p >= c.promise for p, c in zip(probabilities, taking_part, strict=True))
    assert set(draws(taking_part, probabilities, 100).sum(axis=1)) == {50}


def test_the_order_given_does_not_matter_and_neighbours_are_not_tied():
    taking_part = candidates([0.5] * 6)
    assert draw_audits(taking_part, [0.5] * 6, b"k") == draw_audits(taking_part[::-1], [0.5] * 6, b"k")[::-1]
    drawn = draws(taking_part, [0.5] * 6, 300)
    assert (drawn[:, 0] & drawn[:, 1]).any()


def test_a_small_clinic_audits_everything():
    assert final_probabilities(candidates([0, 0.1, 0.2, 0.1, 0.1]), 50, 0.01) == [1] * 5
    assert final_probabilities([], 50, 0.01) == []


def test_repeaters_share_the_reserve():
    taking_part = candidates([0.3] * 30)
    taking_part[:2] = [c._replace(repeater=True) for c in taking_part[:2]]
    assert final_probabilities(taking_part, 10, 0.1) == pytest.approx([0.8, 0.8] + [0.3] * 28)


def test_a_shortfall_has_first_call_on_the_reserve():
    short, repeater = Candidate("a", "s", 0.9, 1, 0.1, True), Candidate("b", "s", 0.2, 1, 0.2, True)
    found = final_probabilities([short, repeater, *candidates([0.87] * 10)], 10, 0.1)
    assert found[:3] == pytest.approx([0.9 + 0.2 / 9, 0.2 + 1.6 / 9, 0.87])


def test_stored_cycles_keep_replaying():
    """These values are part of seal format 1."""
    assert uniform(b"secret", "signal", "1", "2") == 0.583429746111057
    drawn = draw_audits(candidates([0.25] * 16), [0.25] * 16, b"secret")
    assert [n for n, chosen in enumerate(drawn) if chosen] == [0, 9, 10, 14]


@pytest.mark.parametrize(("rate", "tilt"), [(0.05, 0), (0.2, 0), (0.1, 1), (0.1, -1)])
@pytest.mark.slow
def test_the_interval_covers_a_planted_truth(rate, tilt):
    """Violations are spread evenly, or lean toward likely (1) or unlikely (-1) audits."""
    random = np.random.default_rng(3)
    probabilities = random.choice([0.04, 0.1, 0.17, 0.5], 900, p=[0.2, 0.45, 0.3, 0.05])
    guilty = random.random(900) < rate * (1 + 0.6 * tilt * np.sign(probabilities - 0.1))
    taking_part = candidates(probabilities.tolist())
    found = [
        violations(list(zip(probabilities[drawn].tolist(), guilty[drawn].tolist(), strict=True)), 900)
        for drawn in draws(taking_part, probabilities.tolist(), 400)
    ]
    coverage = np.mean([e.low <= guilty.sum() <= e.high for e in found])
    print(f"coverage {coverage:.3f}")
    assert 0.92 <= coverage <= 0.995
    assert np.mean([e.value for e in found]) == pytest.approx(guilty.sum(), rel=0.08)


def test_estimates_at_the_edges():
    assert violations([], 100) is None
    assert violations([(1, True), (1, False)], 2) == (1, 1, 1)
    clean = violations([(0.1, False)] * 50, 500)
    assert clean.value == 0 and clean.low < 1e-9 and 20 < clean.high < 45
    assert proportion(0.2, 100) == pytest.approx((0.2, 0.1334, 0.2888), abs=1e-4)
