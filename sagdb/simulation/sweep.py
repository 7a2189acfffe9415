"""Budget planning: the plan at the start of a cycle, budget by budget."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from sagdb.config import Config
from sagdb.game import deterring_budget
from sagdb.reporting.policy import deters, policy_rows
from sagdb.simulation.attackers import Attackers
from sagdb.simulation.play import moment_of
from sagdb.simulation.truth import Truth

_DRAWS = 4000


def sweep(
    config: Config, policies: Sequence[str], expected: Sequence[float], truth: Truth | None = None, seed: int = 1
) -> list[dict[str, Any]]:
    """About twenty round budgets, up to just past the one that deters outright."""
    deters_at = deterring_budget(config.terms.types, expected)
    enough = deters_at / (1 - config.cycle.reserve)
    scale = 10.0 ** math.floor(math.log10(enough / 20))
    step = next(scale * unit for unit in (1, 2, 5, 10) if 20 * scale * unit >= enough)
    budgets = sorted([*(round(step * n, 9) for n in range(int(enough / step) + 3)), enough])
    truth, rows = truth or Truth(), []
    population = truth.population(config, expected)
    for policy in policies:
        for budget in budgets:
            tried = config.with_cycle(policy=policy, budget=budget)
            plan = tried.terms.solve(expected, tried.cycle.spendable)
            types = policy_rows(tried, plan, expected, tried.cycle.spendable)
            worst = min(t["utility_if_attacked"] for t in types)
            met = Attackers(tried, [moment_of(tried.terms.types, plan, tried.cycle.spendable, list(expected))])
            # The utility in a `targeted` plan is against the population, not the paper's attacker.
            papers = float(met.best_response().auditor[0]) if policy == "targeted" else types[0]["auditor_utility"]
            mis_guessed = met.mis_guessed(truth.gain_error, np.random.default_rng(seed), _DRAWS)
            rows.append(
                {
                    "policy": policy,
                    "budget": budget,
                    "auditor_utility": papers,
                    "attacker_utility": types[0]["attacker_utility"],
                    "worst_type_utility": papers if deters(plan, types) else worst,
                    "warnings": sum(t["warned"] * t["expected_alerts"] for t in types),
                    "deters_at": deters_at,
                    "population_utility": float(met.population(*population).auditor[0]),
                    "mis_guessed_utility": float(mis_guessed.auditor[0]),
                }
            )
    return rows
