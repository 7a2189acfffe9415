"""Many days under one policy, summed up."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sagdb.config import Config
from sagdb.game.forecast import Forecast
from sagdb.simulation import ATTACKERS, BASELINES
from sagdb.simulation.arrivals import Day
from sagdb.simulation.attackers import Attackers
from sagdb.simulation.play import HOURS, day_secret, play_baseline, play_online


@dataclass(frozen=True)
class Result:
    """Utilities are (auditor, attacker): means over all alerts, or for an hour over all days."""

    policy: str
    by_attacker: dict[str, tuple[float, float]]
    by_hour: list[tuple[float, float]]
    summary: dict[str, Any]

    def rows(self, attackers: Sequence[str] = ATTACKERS) -> list[dict[str, Any]]:
        return [
            {"policy": self.policy, "attacker": name, "auditor_utility": hers, "attacker_utility": his} | self.summary
            for name, (hers, his) in self.by_attacker.items()
            if name in attackers
        ]


def evaluate(
    config: Config,
    policy: str,
    days: Sequence[tuple[Day, Forecast]],
    seed: int,
    *,
    rationality: float = 0.02,
    fixed_type: str | None = None,
    progress: Callable[[], object] = lambda: None,
) -> Result:
    """The fixed-type attacker takes `fixed_type`, or else the type that costs the auditor most."""
    names = [spec.name for spec in config.types]
    sums, hours, tallies = np.zeros((3 + len(names), 2)), np.zeros((HOURS, 2)), np.zeros(5)
    for number, (day, forecast) in enumerate(days):
        secret = day_secret(seed, number)
        if policy in BASELINES:
            played = play_baseline(config, policy, day, forecast, secret)
        else:
            played = play_online(config.with_cycle(policy=policy), day, forecast, secret)
        at_alerts = Attackers(config, played.at_alerts)
        outcomes = [at_alerts.best_response(), at_alerts.quantal(rationality), at_alerts.quit_and_retry()]
        sums += np.sum([*outcomes, *map(at_alerts.fixed_type, range(len(names)))], axis=2)
        hours += np.reshape(Attackers(config, played.at_probes).best_response(), (2, HOURS, -1)).mean(axis=2).T
        tallies += [len(day.alerts), played.warnings, played.quits, played.used, played.ran_out]
        progress()

    best, quantal, retry, *by_type = [(hers + 0.0, his + 0.0) for hers, his in (sums / max(1, tallies[0])).tolist()]
    by_hour = [(hers + 0.0, his + 0.0) for hers, his in (hours / len(days)).tolist()]
    worst_type = min(range(len(names)), key=lambda index: by_type[index][0])
    worst_hour = max(range(HOURS), key=lambda hour: by_hour[hour][1])
    fixed = by_type[names.index(fixed_type) if fixed_type else worst_type]
    _, warnings, quits, used, ran_out = (tallies / len(days)).tolist()
    return Result(
        policy,
        dict(zip(ATTACKERS, (best, fixed, by_hour[worst_hour], quantal, retry), strict=True)),
        by_hour,
        {
            "worst_type": names[worst_type],
            "worst_type_utility": by_type[worst_type][0],
            "worst_hour": worst_hour,
            "worst_hour_attacker_utility": by_hour[worst_hour][1],
            "warnings": warnings,
            "turned_away": quits,
            "budget_used": used,
            "ran_out": ran_out,
        },
    )
