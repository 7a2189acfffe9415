"""A plan as rows, and in an auditor's words."""

from collections.abc import Sequence
from typing import Any

from sagdb.config import Config
from sagdb.game import Plan, deterring_budget
from sagdb.game.signal import scheme_in_effect


def policy_rows(config: Config, plan: Plan, expected: Sequence[float], budget: float) -> list[dict[str, Any]]:
    schemes = [scheme_in_effect(s.payoffs, p, budget) for s, p in zip(config.types, plan.schemes, strict=True)]
    warning_loss = sum(
        scheme.warn_probability * spec.payoffs.warning_loss(count)
        for spec, scheme, count in zip(config.types, schemes, expected, strict=True)
    )
    rows = []
    for spec, scheme, count in zip(config.types, schemes, expected, strict=True):
        t = spec.payoffs
        proceeds = scheme.warn_audit * t.attacker_caught + scheme.warn_skip * t.attacker_missed > 1e-6
        caught, missed = (
            scheme.silent_audit + proceeds * scheme.warn_audit,
            scheme.silent_skip + proceeds * scheme.warn_skip,
        )
        attack = config.cycle.attacks * (caught * t.auditor_caught + missed * t.auditor_missed)
        rows.append(
            {
                "type": spec.name,
                "expected_alerts": count,
                "warned": scheme.warn_probability,
                "audited": scheme.coverage,
                "audited_if_warned": scheme.audit_if_warned if scheme.warn_probability else None,
                "audited_if_silent": scheme.audit_if_silent if scheme.warn_probability < 1 else None,
                **scheme._asdict(),
                "utility_if_attacked": attack + warning_loss,
                "auditor_utility": plan.auditor_utility,
                "attacker_utility": plan.attacker_utility,
            }
        )
    return rows


def policy_sentences(config: Config, plan: Plan, rows: list[dict[str, Any]]) -> list[str]:
    warnings = sum(row["warned"] * row["expected_alerts"] for row in rows)
    quits = sum(
        row["warned"] * row["expected_alerts"] * spec.payoffs.quit_probability
        for row, spec in zip(rows, config.types, strict=True)
    )
    if plan.attacked is None:
        found = ["No attack pays at this budget, so a rational snooper stays away."]
    else:
        worst = min(rows, key=lambda row: row["utility_if_attacked"])
        found = [
            f"A snooper's best attack is worth {plan.attacker_utility:.1f} to him. "
            f"The auditor expects {plan.auditor_utility:.1f}, the cost of warnings included.",
            f"If he wants one particular record, the worst for her is of type {worst['type']}: "
            f"{worst['utility_if_attacked']:.1f}.",
        ]
    if warnings:
        found.append(f"Warnings to expect: {warnings:.0f}. Honest users who will give up: {quits:.0f}.")
    else:
        found.append("Nobody needs to be warned." if plan.attacked is None else "Nobody is warned.")
    enough = deterring_budget(config.terms.types, [row["expected_alerts"] for row in rows])
    found.append(
        f"Spending {enough:.1f} would deter every attack outright: "
        f"a budget of {enough / (1 - config.cycle.reserve):.1f} with the reserve."
    )
    return found
