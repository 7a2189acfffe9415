"""Snoopers drawn from the population of `sagdb.game.population`. sagdb is never told who they are."""

import math
import random
from collections.abc import Iterable
from dataclasses import dataclass
from enum import Enum
from typing import Self

from sagdb.game.model import AlertType, Scheme
from sagdb.game.planner import Terms
from sagdb.game.population import shares


class Fate(Enum):
    STAYED_AWAY = "stayed away"
    BACKED_OUT = "backed out at a warning"
    DRAWN = "got in and drawn for audit"
    MISSED = "got in and missed"


@dataclass(frozen=True)
class Snooper:
    wants: AlertType
    gain: float
    aware: bool
    """Whether he knows the scheme. Otherwise he thinks of audits only when warned."""

    @classmethod
    def drawn(cls, terms: Terms, chance: random.Random) -> Self:
        (wants,) = chance.choices(terms.types, shares(terms.types))
        gain = wants.attacker_missed * math.exp(terms.doubt * chance.gauss())
        return cls(wants, gain, aware=chance.random() >= terms.unaware)

    def dares(self, audit: float) -> bool:
        """Whether the record is worth this probability of an audit."""
        return (1 - audit) * self.gain + audit * self.wants.attacker_caught > 0

    def tries(self, scheme: Scheme) -> bool:
        """Whether he asks for the record. One who knows the scheme asks only if some answer would be worth it."""
        answers = (
            (scheme.warn_probability, scheme.audit_if_warned),
            (scheme.silent_audit + scheme.silent_skip, scheme.audit_if_silent),
        )
        return not self.aware or any(share > 1e-9 and self.dares(audit) for share, audit in answers)


def under_random_audits(snoopers: Iterable[Snooper], audit: float) -> tuple[dict[Fate, float], float]:
    """How many to expect of each fate, and the harm of those missed, with no warnings and one chance of an audit."""
    counts, harm = dict.fromkeys(Fate, 0.0), 0.0
    for snooper in snoopers:
        if snooper.tries(Scheme.unsignaled(audit)):
            counts[Fate.DRAWN] += audit
            counts[Fate.MISSED] += 1 - audit
            harm -= (1 - audit) * snooper.wants.auditor_missed
        else:
            counts[Fate.STAYED_AWAY] += 1
    return counts, harm
