"""One day under one policy."""

import hashlib
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from sagdb.config import Config
from sagdb.game import AlertType, Plan, Scheme, solve
from sagdb.game.chance import uniform
from sagdb.game.decider import Decider, Purse, Ruling, Stake
from sagdb.game.forecast import Forecast
from sagdb.game.signal import scheme_in_effect
from sagdb.simulation.arrivals import Day

HOURS = 24
# An attacker can come when no alert does, so the plan in force is also read twice an hour.
PROBES = [(hour + part) / HOURS for hour in range(HOURS) for part in (0.25, 0.75)]


class Moment(NamedTuple):
    """What an attacker would face, and the honest alerts still expected, by type."""

    schemes: list[Scheme]
    expected: list[float]
    unwarnable: tuple[float, ...] | None = None
    """The audit probability of an alert that cannot be warned, where it is not the scheme's coverage."""


def moment_of(types: Sequence[AlertType], plan: Plan, remaining: float, expected: list[float]) -> Moment:
    """The plan as far as what is `remaining` of the budget can fund it."""
    schemes = [scheme_in_effect(t, s, remaining) for t, s in zip(types, plan.schemes, strict=True)]
    audits = plan.planned_unwarnable
    funded = audits and tuple(min(audit, remaining / t.audit_cost) for t, audit in zip(types, audits, strict=True))
    return Moment(schemes, expected, funded)


@dataclass
class Played:
    at_alerts: list[Moment] = field(default_factory=list)
    at_probes: list[Moment] = field(default_factory=list)
    warnings: int = 0
    quits: int = 0
    used: float = 0.0
    ran_out: bool = False
    """Whether an alert came when the budget could not have backed a warning of any type."""
    promises: list[float | None] = field(default_factory=list)
    """Each alert's audit probability, or None if its user quit."""


def day_secret(seed: int, number: int) -> bytes:
    return hashlib.sha256(f"sagdb simulation {seed} {number}".encode()).digest()


def pair_of(number: int) -> tuple[str, str]:
    """The actor and subject of a day's alert: each alert has its own, so no decision looks back."""
    return str(number + 1), str(number + 1)


def would_quit(secret: bytes, number: int, probability: float) -> bool:
    return uniform(secret, "simulated quit", *pair_of(number)) < probability


def _by_gate(secret: bytes, number: int, alert_type: AlertType) -> bool:
    return alert_type.reach == 1 or uniform(secret, "simulated way in", *pair_of(number)) < alert_type.reach


def decide_day(decider: Decider, purse: Purse, day: Day, secret: bytes) -> Iterator[tuple[Ruling, bool]]:
    """Decide each alert as the worker does, and let its honest user answer. Yields whether he quit."""
    for number, (position, index) in enumerate(day.alerts):
        alert_type = decider.terms.types[index]
        draw = uniform(secret, "signal", *pair_of(number)) if _by_gate(secret, number, alert_type) else None
        ruling = decider.decide(purse, index, position, draw)
        signal = ruling.signal
        quits = signal.signal == "warn" and would_quit(secret, number, alert_type.quit_probability)
        if quits:
            stake = Stake(signal.probability * alert_type.audit_cost, signal.charge, "open")
            stake.quit(purse, decider.terms.refund_quits)
        yield ruling, quits


def play_online(config: Config, day: Day, forecast: Forecast, secret: bytes) -> Played:
    decider, purse, played = Decider(config.terms, forecast), Purse(config.cycle.spendable), Played()
    types = decider.terms.types
    cheapest_warning = min(t.deterring_probability * t.audit_cost for t in types)
    # With this much left every scheme is funded, and is in effect as planned.
    ample = max(t.audit_cost if t.warn == "optimal" else math.inf for t in types)

    def moment(plan: Plan, remaining: float, expected: list[float]) -> Moment:
        if remaining >= ample:
            return Moment(list(plan.schemes), expected, plan.planned_unwarnable)
        return moment_of(types, plan, remaining, expected)

    def probe_until(position: float) -> None:
        while len(played.at_probes) < len(PROBES) and (at := PROBES[len(played.at_probes)]) < position:
            expected = forecast.expected(at, purse.alerts)
            played.at_probes.append(moment(decider.plan(purse, at), purse.remaining, expected))

    rulings = decide_day(decider, purse, day, secret)
    for position, _ in day.alerts:
        probe_until(position)
        remaining, expected = purse.remaining, forecast.expected(position, purse.alerts)
        ruling, quits = next(rulings)
        played.at_alerts.append(moment(ruling.plan, remaining, expected))
        played.warnings += ruling.signal.signal == "warn"
        played.quits += quits
        played.promises.append(None if quits else ruling.signal.probability)
        played.ran_out |= remaining < cheapest_warning
    probe_until(1)
    played.used = config.cycle.spendable - purse.remaining
    return played


def play_baseline(config: Config, baseline: str, day: Day, forecast: Forecast, secret: bytes) -> Played:
    """A policy that picks its audits at the day's end, knowing the day's counts. It needs no reserve.

    Only `offline-sse` takes a floor, since the others audit evenly. None takes `max_warnings`: they never warn, or
    are defined by always warning.
    """
    types, budget = config.terms.types, config.cycle.budget
    warns = baseline == "uniform-warn"
    counts, played = [0] * len(types), Played()
    warned = [warns and _by_gate(secret, n, types[i]) for n, (_, i) in enumerate(day.alerts)]
    quitting = [warned[n] and would_quit(secret, n, types[i].quit_probability) for n, (_, i) in enumerate(day.alerts)]
    for (_, index), quits in zip(day.alerts, quitting, strict=True):
        counts[index] += not quits
        played.quits += quits
    if baseline == "offline-sse":
        schemes = list(solve(types, counts, budget, "sse", min_audit=config.terms.floored(counts).min_audit).schemes)
    else:
        share = min(1.0, budget / max(1e-9, sum(t.audit_cost * n for t, n in zip(types, counts, strict=True))))
        schemes = [Scheme(share, 1 - share, 0, 0) if warns else Scheme.unsignaled(share)] * len(types)
    played.at_alerts = [Moment(schemes, forecast.expected(at, seen)) for seen, (at, _) in enumerate(day.alerts)]
    played.at_probes = [Moment(schemes, forecast.expected(at)) for at in PROBES]
    coverages = [scheme.coverage for scheme in schemes]
    played.promises = [None if q else coverages[i] for (_, i), q in zip(day.alerts, quitting, strict=True)]
    played.warnings = sum(warned)
    played.used = sum(t.audit_cost * n * s.coverage for t, n, s in zip(types, counts, schemes, strict=True))
    return played
