"""Snoopers whom we only guess: each wants one record, and his gain is uncertain. It scores any policy's schemes.

His gain is attacker_missed × exp(doubt × Z), with Z standard normal. A share `unaware` thinks of audits only when
warned. Catching him counts as stopping him, and no more: otherwise a plan would let people snoop in order to catch
them.
"""

import math
from collections.abc import Sequence

from sagdb.game.model import AlertType, Scheme

DOUBT, UNAWARE = 0.5, 0.5


def tempted(alert_type: AlertType, audit: float, doubt: float = DOUBT) -> float:
    """The share of snoopers for whom an attack pays at this audit probability."""
    if not 0 < audit < 1:
        return float(audit <= 0)
    risk = math.log(audit * -alert_type.attacker_caught) - math.log((1 - audit) * alert_type.attacker_missed)
    return math.erfc(risk / doubt / math.sqrt(2)) / 2 if doubt else float(risk < -1e-9)


def harm(
    alert_type: AlertType,
    scheme: Scheme,
    doubt: float = DOUBT,
    unaware: float = UNAWARE,
    unwarnable: float | None = None,
) -> float:
    """The auditor's expected utility (≤ 0) from one snooper who wants a record of this type.

    Beyond the type's reach he meets no warning, and the audit probability `unwarnable`: by default, the coverage.
    """
    other, reach = Scheme.unsignaled(scheme.coverage if unwarnable is None else unwarnable), alert_type.reach
    return reach * _harm(alert_type, scheme, doubt, unaware) + (1 - reach) * _harm(alert_type, other, doubt, unaware)


def _harm(alert_type: AlertType, scheme: Scheme, doubt: float, unaware: float) -> float:
    warned, if_warned, if_silent = scheme.warn_probability, scheme.audit_if_warned, scheme.audit_if_silent
    past_a_warning = warned * tempted(alert_type, if_warned, doubt) * (1 - if_warned)
    unwarned = (1 - warned) * (1 - if_silent) * (unaware + (1 - unaware) * tempted(alert_type, if_silent, doubt))
    return (past_a_warning + unwarned) * alert_type.auditor_missed


def shares(types: Sequence[AlertType]) -> list[float]:
    """The share of snoopers who want each type."""
    total = math.fsum(t.snoopers for t in types)
    return [t.snoopers / total if total else 0.0 for t in types]


def population_utility(
    types: Sequence[AlertType],
    expected: Sequence[float],
    schemes: Sequence[Scheme],
    *,
    doubt: float = DOUBT,
    unaware: float = UNAWARE,
    attacks: float = 1.0,
    unwarnable: Sequence[float] | None = None,
) -> float:
    """The auditor's utility against the whole population, with the cost of warning honest users."""
    audits = unwarnable or [scheme.coverage for scheme in schemes]
    return math.fsum(
        attacks * share * harm(t, scheme, doubt, unaware, audit)
        + scheme.warn_probability * t.warning_loss(t.reach * count)
        for t, count, scheme, audit, share in zip(types, expected, schemes, audits, shares(types), strict=True)
    )
