"""Budget planning: the plan at the start of a cycle, budget by budget."""

import math
from collections.abc import Sequence
from typing import Any

from sagdb.config import Config
from sagdb.game import deterring_budget
from sagdb.reporting.policy import policy_rows


def sweep(config: Config, policies: Sequence[str], expected: Sequence[float]) -> list[dict[str, Any]]:
    """About twenty round budgets, up to just past the one that deters outright."""
    deters_at = deterring_budget(config.terms.types, expected)
    enough = deters_at / (1 - config.cycle.reserve)
    scale = 10.0 ** math.floor(math.log10(enough / 20))
    step = next(scale * unit for unit in (1, 2, 5, 10) if 20 * scale * unit >= enough)
    budgets = sorted([*(round(step * n, 9) for n in range(int(enough / step) + 3)), enough])
    rows = []
    for policy in policies:
        for budget in budgets:
            tried = config.with_cycle(policy=policy, budget=budget)
            plan = tried.terms.solve(expected, tried.cycle.spendable)
            types = policy_rows(tried, plan, expected, tried.cycle.spendable)
            worst = min(t["utility_if_attacked"] for t in types)
            rows.append(
                {
                    "policy": policy,
                    "budget": budget,
                    "auditor_utility": plan.auditor_utility,
                    "attacker_utility": plan.attacker_utility,
                    "worst_type_utility": plan.auditor_utility if plan.attacked is None else worst,
                    "warnings": sum(t["warned"] * t["expected_alerts"] for t in types),
                    "deters_at": deters_at,
                }
            )
    return rows
