"""A plan as rows, and in an auditor's words."""

from collections.abc import Sequence
from datetime import timedelta
from typing import Any

from sagdb.config import Config
from sagdb.game import Plan, deterring_budget
from sagdb.game.limits import full_price
from sagdb.game.model import Scheme
from sagdb.game.reach import overall
from sagdb.game.signal import scheme_in_effect
from sagdb.reporting.outlook import at_random, exact_attack, prevented

# An audit probability under this is called "almost never". It is a hair under 1%, so that a floor of 1% is not.
RARELY = 0.00999
SUGGESTED_FLOOR = 0.02


def policy_rows(config: Config, plan: Plan, expected: Sequence[float], budget: float) -> list[dict[str, Any]]:
    """A row for each type.

    Under every policy, `utility_if_attacked` is the auditor's when a snooper with just the configured gains attacks
    that type, and `stopped_or_caught` is measured against the population. `auditor_utility` is the policy's own aim,
    unless the policy ignores a reach under 1: then both utilities are what the paper's attacker really brings about.
    The scheme's four probabilities hold at the gate, and `warned`, `audited` and the counts over all alerts.
    """
    doubt, unaware = config.cycle.doubt, config.cycle.unaware
    even = at_random(config.terms.types, expected, budget)
    types = config.terms.types
    at_gate = [scheme_in_effect(t, scheme, budget) for t, scheme in zip(types, plan.schemes, strict=True)]
    audits = [min(audit, budget / t.audit_cost) for t, audit in zip(types, plan.unwarnable_audit, strict=True)]
    schemes = list(map(overall, types, at_gate, audits))
    warning_loss = sum(
        scheme.warn_probability * spec.payoffs.warning_loss(count)
        for spec, scheme, count in zip(config.types, schemes, expected, strict=True)
    )
    hers, his = plan.auditor_utility, plan.attacker_utility
    if plan.policy != "targeted" and any(t.reach < 1 for t in types):
        his, hers, _ = exact_attack(types, schemes)
        hers = config.cycle.attacks * hers + warning_loss
    rows = []
    for t, scheme, gate, audit, count in zip(types, schemes, at_gate, audits, expected, strict=True):
        proceeds = scheme.warn_audit * t.attacker_caught + scheme.warn_skip * t.attacker_missed > 1e-6
        caught, missed = (
            scheme.silent_audit + proceeds * scheme.warn_audit,
            scheme.silent_skip + proceeds * scheme.warn_skip,
        )
        attack = config.cycle.attacks * (caught * t.auditor_caught + missed * t.auditor_missed)
        rows.append(
            {
                "type": t.name,
                "expected_alerts": count,
                "warned": scheme.warn_probability,
                "audited": scheme.coverage,
                "audited_if_warned": scheme.audit_if_warned if scheme.warn_probability else None,
                "audited_if_silent": gate.audit_if_silent if t.reach and gate.warn_probability < 1 else None,
                **gate._asdict(),
                "utility_if_attacked": attack + warning_loss,
                "auditor_utility": hers,
                "attacker_utility": his,
                "stopped_or_caught": prevented(t, gate, doubt, unaware, audit),
                "stopped_or_caught_at_random": prevented(t, even, doubt, unaware),
                "warnings": count * scheme.warn_probability,
                "audits": count * scheme.coverage,
                "audits_at_random": count * even.coverage,
                "turned_away": count * scheme.warn_probability * t.quit_probability,
                "reach": t.reach,
                "audited_if_unwarnable": audit,
            }
        )
    return rows


def schemes_of(rows: list[dict[str, Any]]) -> list[Scheme]:
    return [Scheme(*(row[name] for name in Scheme._fields)) for row in rows]


def deters(plan: Plan, rows: list[dict[str, Any]]) -> bool:
    """Whether the paper's attacker stays away, without the warnings that cannot be given."""
    return plan.attacked is None and not any(row["reach"] < 1 and row["attacker_utility"] > 0 for row in rows)


def period(config: Config) -> str:
    return "a day" if config.cycle.length == timedelta(days=1) else "a cycle"


def policy_sentences(config: Config, plan: Plan, rows: list[dict[str, Any]]) -> list[str]:
    """What to know about the budget of a whole cycle."""
    cycle = config.cycle
    enough = deterring_budget(config.terms.types, [row["expected_alerts"] for row in rows])
    if deters(plan, rows):
        found = ["No attack pays for a snooper who knows the risk and gains just what the payoffs say."]
        if any(row["stopped_or_caught"] < 0.9995 for row in rows):
            found[0] += " The harm that remains comes from those who want a record more, or do not think of audits."
        if not any(row["warned"] for row in rows):
            found.append("Nobody needs to be warned on his account.")
        return found
    return [
        f"Spending {enough:.1f} {period(config)} (a budget of {enough / (1 - cycle.reserve):.1f} with the reserve) "
        "is enough to deter, without warnings, a snooper who knows the risk and gains just what the payoffs say."
    ]


def _least_unwarned(row: dict[str, Any]) -> float:
    """The lowest audit probability among a type's unwarned alerts, by either way in; 1 if it has next to none."""
    silent = row["audited_if_silent"] if row["reach"] - row["warned"] > 0.001 else 1.0
    return float(min(silent, row["audited_if_unwarnable"] if row["reach"] < 1 else 1.0))


def blind_spots(config: Config, rows: list[dict[str, Any]], budget: float) -> list[str]:
    """Where a snooper is nearly safe, and what to set about it."""
    whole = [row["type"] for row in rows if row["audited"] < RARELY]
    unwarned = [row["type"] for row in rows if _least_unwarned(row) < RARELY <= row["audited"]]
    found = []
    if whole:
        found.append(f"Alerts of {', '.join(whole)} are almost never audited (under {RARELY:.0%}).")
    if unwarned:
        found.append(f"Unwarned alerts of {', '.join(unwarned)} are almost never audited (under {RARELY:.0%}).")
    if not found:
        return []
    floor = max(SUGGESTED_FLOOR, config.cycle.min_audit)
    price = floor * full_price(config.terms.types, [row["expected_alerts"] for row in rows])
    if budget / 2 < price <= budget and config.cycle.min_audit < floor:
        advice = f"Auditing {floor:.0%} of all alerts would take {price:.1f}, most of what there is. " + (
            "Raise the budget, or exempt innocent accesses."
            if config.cycle.even_share
            else "Set even_share = 0.2 to give every alert some chance."
        )
    elif price > budget:
        advice = (
            f"Auditing {floor * 100:g}% of all alerts would take {price:.1f}, which is more than there is to spend. "
            "Raise the budget, or exempt innocent accesses."
        )
    elif config.cycle.min_audit < floor:
        advice = (
            f"Set min_audit = {floor:g} to give every alert at least a {floor:.0%} chance. "
            f"That ties up {price:.1f} of the {budget:.1f} to spend."
        )
    else:
        advice = "What there is to spend does not cover the audit_cost of these alerts. Raise the budget."
    return [*found, advice]
