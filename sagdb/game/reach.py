"""Alerts that cannot be warned, because they do not come by the gate. A snooper comes each way as often as they do."""

from collections.abc import Sequence
from dataclasses import replace

from sagdb.game.model import AlertType, Plan, Scheme


def overall(alert_type: AlertType, scheme: Scheme, unwarnable: float | None = None) -> Scheme:
    """The joint probabilities over both ways in: `scheme` at the gate, and the audit probability `unwarnable` else."""
    reach = alert_type.reach
    if reach == 1:
        return scheme
    other = Scheme.unsignaled(scheme.coverage if unwarnable is None else unwarnable)
    return Scheme(*(reach * a + (1 - reach) * b for a, b in zip(scheme, other, strict=True)))


def best_attack(types: Sequence[AlertType], schemes: Sequence[Scheme]) -> tuple[float, int | None]:
    """What the paper's attacker gains, and on which type. It is None if he stays away."""
    gains = [
        max(0.0, p1 * t.attacker_caught + q1 * t.attacker_missed) + p0 * t.attacker_caught + q0 * t.attacker_missed
        for t, (p1, q1, p0, q0) in zip(types, schemes, strict=True)
    ]
    return max(0.0, *gains), gains.index(max(gains)) if max(gains) > 0 else None


class Split:
    """The game that `targeted` solves: a type's alerts at the gate and its other alerts are two types.

    A part that has no share of the alerts is left out, so with a reach of 1 the game is the one given.
    """

    def __init__(self, types: Sequence[AlertType]) -> None:
        self._whole = types
        self._shares: list[tuple[int, float]] = []
        self._places: list[tuple[int, int]] = []
        """For each whole type, the index of its part at the gate and of its other part. They may be the same."""
        parts: list[AlertType] = []
        for index, t in enumerate(types):
            first = len(parts)
            for share, warn in ((t.reach, t.warn), (1 - t.reach, "never")):
                if share:
                    parts.append(replace(t, reach=1.0, warn=warn, snoopers=share * t.snoopers))
                    self._shares.append((index, share))
            self._places.append((first, len(parts) - 1))
        self.types = tuple(parts)

    def counts(self, expected: Sequence[float], waiting: Sequence[float] = ()) -> list[float]:
        """The alerts of each part. Those known to be `waiting` have happened, so they are a floor under the second."""
        counts = [share * expected[index] for index, share in self._shares]
        for (_, other), count in zip(self._places, waiting, strict=False):
            counts[other] = max(counts[other], count)
        return counts

    def joined(self, plan: Plan) -> Plan:
        """A plan for the parts, as one for the whole types."""
        schemes = tuple(plan.schemes[gate] for gate, _ in self._places)
        audits = tuple(plan.schemes[other].coverage for _, other in self._places)
        gain, attacked = best_attack(self._whole, list(map(overall, self._whole, schemes, audits)))
        return replace(plan, schemes=schemes, attacker_utility=gain, attacked=attacked, planned_unwarnable=audits)


def split_for(policy: str, types: Sequence[AlertType]) -> Split | None:
    """None where the policy plans for the types as they are."""
    return Split(types) if policy == "targeted" and any(t.reach < 1 for t in types) else None
