"""The simulator's plots."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import matplotlib
from cycler import cycler

from sagdb.config import Config
from sagdb.reporting import plots
from sagdb.simulation.compare import Result, clock_hour
from sagdb.simulation.play import HOURS

_SWEEP_TITLES = {
    "auditor_utility": "Utility against the paper's attacker",
    "population_utility": "...against the population",
    "worst_type_utility": "...if the worst type is attacked",
    "warnings": "Warnings a cycle",
}


def _save(label: str, xs: Sequence[float], series: Mapping[str, Mapping[str, Sequence[float]]], path: Path) -> None:
    # There can be more policies than colours.
    styles = cycler(linestyle=["-", "--"]) * matplotlib.rcParams["axes.prop_cycle"]
    with matplotlib.rc_context({"axes.prop_cycle": styles}):
        plots.save(plots.panels(label, xs, series), path)


def plot_sweep(rows: Sequence[Mapping[str, Any]], path: Path) -> None:
    by_policy = {row["policy"]: [other for other in rows if other["policy"] == row["policy"]] for row in rows}
    series = {
        title: {policy: [row[key] for row in own] for policy, own in by_policy.items()}
        for key, title in _SWEEP_TITLES.items()
    }
    _save("budget", [row["budget"] for row in by_policy[rows[0]["policy"]]], series, path)


def plot_day(config: Config, results: Sequence[Result], path: Path) -> None:
    hours = sorted(range(HOURS), key=lambda hour: clock_hour(config, hour))
    series = {
        "Utility against the paper's attacker": {r.policy: [r.by_hour[h][0] for h in hours] for r in results},
        "That attacker's own utility": {r.policy: [r.by_hour[h][1] for h in hours] for r in results},
        "Utility against the population": {r.policy: [r.population_by_hour[h][0] for h in hours] for r in results},
    }
    _save("hour of the day", [clock_hour(config, hour) + 0.5 for hour in hours], series, path)
