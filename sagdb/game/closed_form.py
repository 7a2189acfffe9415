"""`ossp` and `sse` by one sort and one scan. `programs` holds the linear programs that they equal."""

from collections.abc import Sequence

from sagdb.game.model import AlertType, Plan, Scheme


def attacker_level(types: Sequence[AlertType], expected: Sequence[float], budget: float) -> float:
    """The lowest utility, not below 0, to which the budget can hold the attacker on every type."""
    rows = sorted(
        [
            (t.attacker_missed, t.coverage_price(count) / (t.attacker_missed - t.attacker_caught))
            for t, count in zip(types, expected, strict=True)
        ],
        reverse=True,
    )
    # Holding the types seen so far to the level u costs intercept − slope·u.
    intercept = slope = level = 0.0
    for gain, price in rows:
        if level >= gain:
            break
        intercept += price * gain
        slope += price
        level = (intercept - budget) / slope
    top = rows[0][0]
    if budget == 0:
        return float(top)
    return 0.0 if level <= 1e-12 * top else min(level, top)


def solve_closed(
    types: Sequence[AlertType], expected: Sequence[float], budget: float, policy: str, attacks: float
) -> Plan:
    level = attacker_level(types, expected, budget)
    signaling = policy == "ossp"
    schemes = []
    attacked, best, warns = None, 0.0, False
    for index, t in enumerate(types):
        gain = t.attacker_missed
        coverage = (gain - level) / (gain - t.attacker_caught) if gain > level else 0.0
        schemes.append(Scheme(0.0, 0.0, coverage, 1.0 - coverage))
        if level == 0 or gain < level:
            continue
        utility = attacks * (coverage * t.auditor_caught + (1 - coverage) * t.auditor_missed)
        if attacked is None or utility > best:
            attacked, best, warns = index, utility, False
        if signaling and t.warn == "optimal" and coverage > 0:
            silent = level / gain
            utility = attacks * silent * t.auditor_missed + (1 - silent) * t.warning_loss(expected[index])
            if utility > best:
                attacked, best, warns = index, utility, True
    if warns and attacked is not None:
        coverage, silent = schemes[attacked].silent_audit, level / types[attacked].attacker_missed
        schemes[attacked] = Scheme(coverage, max(0.0, 1 - coverage - silent), 0.0, silent)
    return Plan(policy, tuple(schemes), best, level, attacked)
