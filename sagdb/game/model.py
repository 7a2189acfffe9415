"""The players' payoffs, and the shape of a solution."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import NamedTuple, cast

WARN_MODES = ("optimal", "always", "never")
# Far above any real payoff or count, and low enough that no product of a few of them overflows.
LARGEST = 1e15


class GameError(ValueError):
    """An input lies outside the model. The message starts with the input's name."""


class SolverError(RuntimeError):
    """The numerical solver did not reach an optimum."""


def require(name: str, value: object, holds: Callable[[float], bool], wanted: str) -> None:
    """Refuse `value`, by `name`, unless it is a finite number for which `holds` is true."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise GameError(f"{name} must be a number, without quotes, not {value!r}")
    if not abs(cast(float, value)) <= LARGEST:
        raise GameError(f"{name} must be a finite number, at most {LARGEST:g} in size, not {value!r}")
    if not holds(float(value)):
        raise GameError(f"{name} must be {wanted}, not {value!r}")


def _require_attacker_payoffs(prefix: str, caught: float, missed: float) -> None:
    require(f"{prefix}.attacker_caught", caught, lambda v: v < 0, "negative")
    require(f"{prefix}.attacker_missed", missed, lambda v: v > 0, "positive")


@dataclass(frozen=True, slots=True)
class AlertType:
    """A kind of alert, with what each side gains when an attack of this kind is caught or missed."""

    name: str
    auditor_caught: float
    auditor_missed: float
    attacker_caught: float
    attacker_missed: float
    audit_cost: float = 1.0
    quit_probability: float = 0.186
    quit_loss: float = -1.0
    warn: str = "optimal"
    snoopers: float = 1.0
    """The relative share of snoopers who want a record of this type. Only `targeted` plans by it."""
    reach: float = 1.0
    """The share of its alerts that come by the gate, and so can be warned. Only `targeted` plans by it."""

    def __post_init__(self) -> None:
        name = self.name
        require(f"{name}.auditor_caught", self.auditor_caught, lambda v: v >= 0, "zero or positive")
        require(f"{name}.auditor_missed", self.auditor_missed, lambda v: v < 0, "negative")
        _require_attacker_payoffs(name, self.attacker_caught, self.attacker_missed)
        require(f"{name}.audit_cost", self.audit_cost, lambda v: v > 0, "positive")
        require(f"{name}.quit_probability", self.quit_probability, lambda v: 0 <= v <= 1, "from 0 to 1")
        require(f"{name}.quit_loss", self.quit_loss, lambda v: v <= 0, "zero or negative")
        require(f"{name}.snoopers", self.snoopers, lambda v: v >= 0, "zero or positive")
        require(f"{name}.reach", self.reach, lambda v: 0 <= v <= 1, "a share from 0 to 1")
        if self.warn not in WARN_MODES:
            raise GameError(f"{name}.warn must be one of {', '.join(WARN_MODES)}, not {self.warn!r}")

    @property
    def deterring_probability(self) -> float:
        """The audit probability at which an attack stops paying."""
        return self.attacker_missed / (self.attacker_missed - self.attacker_caught)

    def coverage_price(self, expected: float) -> float:
        """The budget that certain audit would take: of the alert in hand and `expected` more."""
        if expected == 0:
            return self.audit_cost
        return self.audit_cost * expected / -math.expm1(-expected)

    def warning_loss(self, expected: float) -> float:
        """What the auditor loses (≤ 0) to honest users who quit, if all `expected` alerts are warned."""
        return self.quit_probability * expected * self.quit_loss


@dataclass(frozen=True)
class Profile:
    """One kind of attacker. `payoffs` maps a type's name to his own (caught, missed) payoffs."""

    name: str
    prior: float
    payoffs: Mapping[str, tuple[float, float]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        require(f"{self.name}.prior", self.prior, lambda v: 0 < v <= 1, "above 0 and at most 1")
        for type_name, (caught, missed) in self.payoffs.items():
            _require_attacker_payoffs(f"{self.name}.payoffs.{type_name}", caught, missed)

    def payoff(self, alert_type: AlertType) -> tuple[float, float]:
        return self.payoffs.get(alert_type.name, (alert_type.attacker_caught, alert_type.attacker_missed))


class Scheme(NamedTuple):
    """The joint probabilities of signal and audit for one type: the paper's p1, q1, p0 and q0."""

    warn_audit: float
    warn_skip: float
    silent_audit: float
    silent_skip: float

    @classmethod
    def unsignaled(cls, coverage: float) -> "Scheme":
        return cls(0.0, 0.0, coverage, 1.0 - coverage)

    @property
    def coverage(self) -> float:
        """The probability of an audit, whatever the signal: θ."""
        return min(1.0, self.warn_audit + self.silent_audit)

    @property
    def warn_probability(self) -> float:
        return self.warn_audit + self.warn_skip

    @property
    def audit_if_warned(self) -> float:
        return self.warn_audit / (self.warn_audit + self.warn_skip) if self.warn_audit else 0.0

    @property
    def audit_if_silent(self) -> float:
        return self.silent_audit / (self.silent_audit + self.silent_skip) if self.silent_audit else 0.0


@dataclass(frozen=True, slots=True)
class Plan:
    """A scheme for each type, in the order given, and what both sides expect under them."""

    policy: str
    schemes: tuple[Scheme, ...]
    auditor_utility: float
    attacker_utility: float
    attacked: int | None
    """The index of the type that the policy expects to be attacked; None if the attacker stays away."""
    floor: float = 0.0
    """The least audit probability that it keeps: `min_audit`, or less where the budget cannot pay for that."""
    planned_unwarnable: tuple[float, ...] | None = None
    """Set where the policy chose `unwarnable_audit` apart from the schemes, which then hold at the gate alone."""

    @property
    def unwarnable_audit(self) -> tuple[float, ...]:
        """For each type, the audit probability of an alert that cannot be warned."""
        return self.planned_unwarnable or tuple(scheme.coverage for scheme in self.schemes)

    def scheme_for(self, index: int, warnable: bool) -> Scheme:
        """The scheme by which an alert of this type is decided."""
        scheme = self.schemes[index]
        if warnable or self.planned_unwarnable is None or self.planned_unwarnable[index] == scheme.coverage:
            return scheme
        return Scheme.unsignaled(self.planned_unwarnable[index])
