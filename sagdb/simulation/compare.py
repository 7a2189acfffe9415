"""Many days under one policy, summed up."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import timedelta
from typing import Any

import numpy as np

from sagdb.config import Config
from sagdb.game.forecast import Forecast
from sagdb.simulation import ATTACKERS, BASELINES
from sagdb.simulation.arrivals import Day
from sagdb.simulation.attackers import Array, Attackers
from sagdb.simulation.close import close_day
from sagdb.simulation.play import HOURS, day_secret, play_baseline, play_online
from sagdb.simulation.truth import Truth

Duel = tuple[float, float]
_BY_ALERT = ("best-response", "quantal", "quit-and-retry", "population", "mis-guessed")


@dataclass(frozen=True)
class Result:
    """Utilities are (auditor, attacker): means over all alerts, or for an hour of the cycle over all days."""

    policy: str
    by_attacker: dict[str, Duel]
    by_hour: list[Duel]
    summary: dict[str, Any]
    closed: dict[str, Duel] = field(default_factory=dict)
    """As `by_attacker`, with the unspent budget that a close adds."""
    population_by_hour: list[Duel] = field(default_factory=list)

    def rows(self, attackers: Sequence[str] = ATTACKERS) -> list[dict[str, Any]]:
        return [
            {"policy": self.policy, "attacker": name, "auditor_utility": hers, "attacker_utility": his}
            | self.summary
            | dict(zip(("auditor_utility_closed", "attacker_utility_closed"), self.closed.get(name, ()), strict=False))
            for name, (hers, his) in self.by_attacker.items()
            if name in attackers
        ]


def clock_hour(config: Config, hour: int) -> float:
    """The time of day, in hours, at which this hour of the cycle begins."""
    return (hour + config.cycle.starts / timedelta(hours=1)) % HOURS


def _duels(values: Array) -> list[Duel]:
    return [(hers + 0.0, his + 0.0) for hers, his in values.tolist()]


def _by_attacker(means: Array, hours: Array, fixed: int | None) -> dict[str, Duel]:
    duels = _duels(means)
    by_type = duels[len(_BY_ALERT) :]
    found = dict(zip(_BY_ALERT, duels, strict=False))
    found["fixed-type"] = min(by_type) if fixed is None else by_type[fixed]
    found["best-hour"] = max(_duels(hours), key=lambda duel: duel[1])
    return {name: found[name] for name in ATTACKERS}


def evaluate(
    config: Config,
    policy: str,
    days: Sequence[tuple[Day, Forecast]],
    seed: int,
    *,
    rationality: float = 0.02,
    fixed_type: str | None = None,
    truth: Truth | None = None,
    progress: Callable[[], object] = lambda: None,
) -> Result:
    """The fixed-type attacker takes `fixed_type`, or else the type that costs the auditor most."""
    names, truth, budget = [spec.name for spec in config.types], truth or Truth(), config.cycle.budget
    # A baseline holds no reserve.
    config = config.with_cycle(reserve=0.0) if policy in BASELINES else config.with_cycle(policy=policy)
    # The first axis of both is: as promised, and with what the close adds.
    sums, hours = np.zeros((2, len(_BY_ALERT) + len(names), 2)), np.zeros((2, 2, HOURS, 2))
    tallies, retries = np.zeros(6), np.zeros(3)
    for number, (day, forecast) in enumerate(days):
        secret, random = day_secret(seed, number), np.random.default_rng([seed, number, 1])
        if policy in BASELINES:
            played = play_baseline(config, policy, day, forecast, secret)
        else:
            played = play_online(config, day, forecast, secret)
        close = close_day(config, day, played, truth.users, random)
        population = truth.population(config, forecast.whole_cycle)
        at_alerts, at_probes = Attackers(config, played.at_alerts), Attackers(config, played.at_probes)
        for stage, met in enumerate((at_alerts, at_alerts.closed(close.lift))):
            outcomes = [
                met.best_response(),
                met.quantal(rationality),
                met.quit_and_retry(close.claims),
                met.population(*population),
                met.mis_guessed(truth.gain_error, np.random.default_rng([seed, number, 2])),
            ]
            sums[stage] += np.sum([*outcomes, *map(met.fixed_type, range(len(names)))], axis=2)
        for stage, met in enumerate((at_probes, at_probes.closed(close.lift))):
            probed = np.reshape([met.best_response(), met.population(*population)], (2, 2, HOURS, -1))
            hours[stage] += probed.mean(axis=3).transpose(0, 2, 1) / len(days)
        retries += at_alerts.retrying(close.claims)
        tallies += [len(day.alerts), played.warnings, played.quits, played.used, played.ran_out, close.repeaters]
        progress()

    means, fixed = sums / max(1, tallies[0]), names.index(fixed_type) if fixed_type else None
    by_type, by_hour, population_by_hour = _duels(means[0, len(_BY_ALERT) :]), *map(_duels, hours[0])
    worst_type = min(range(len(names)), key=lambda index: by_type[index][0])
    worst_hour = max(range(HOURS), key=lambda hour: by_hour[hour][1])
    weakest_hour = min(range(HOURS), key=lambda hour: population_by_hour[hour][0])
    _, warnings, quits, used, ran_out, repeaters = (tallies / len(days)).tolist()
    dodges, risk, reserve = retries.tolist()
    return Result(
        policy,
        _by_attacker(means[0], hours[0, 0], fixed),
        by_hour,
        {
            "worst_type": names[worst_type],
            "worst_type_utility": by_type[worst_type][0],
            "worst_hour": int(clock_hour(config, worst_hour)),
            "worst_hour_attacker_utility": by_hour[worst_hour][1],
            "warnings": warnings,
            "turned_away": quits,
            "budget_used": used,
            "ran_out": ran_out,
            "promised_share": used / budget if budget else None,
            "population_worst_hour": int(clock_hour(config, weakest_hour)),
            "population_worst_hour_utility": population_by_hour[weakest_hour][0],
            "population_worst_hour_utility_closed": float(hours[1, 1, :, 0].min()),
            "population_mean_of_hours": float(hours[0, 1, :, 0].mean()),
            "repeaters": repeaters,
            "retry_risk": risk / dodges if dodges else None,
            "deterring_reserve": reserve / dodges / budget if dodges and budget else None,
        },
        _by_attacker(means[1], hours[1, 0], fixed),
        population_by_hour,
    )
