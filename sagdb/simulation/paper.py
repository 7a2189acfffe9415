"""The evaluation of Yan et al. (ICDE 2020), on synthetic days, beside its published figures."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from sagdb.config import parse, starter
from sagdb.game import solve
from sagdb.game.decider import Decider, Purse
from sagdb.simulation.arrivals import forecasts, synthetic
from sagdb.simulation.attackers import Array
from sagdb.simulation.play import day_secret, decide_day

HISTORY_DAYS, TEST_DAYS = 41, 15
QUIT_PROBABILITY = 0.186

# By (budget, quit loss, reserve): the mean and deviation of the gain over online SSE, and the gain in %.
PUBLISHED_GAINS = {
    (30, -1, 0.01): (60.87, 28.31, 15.99),
    (30, -1, 0.05): (47.01, 32.17, 12.45),
    (30, -5, 0.01): (40.43, 23.95, 10.59),
    (30, -5, 0.05): (29.89, 28.77, 7.92),
    (30, -10, 0.01): (26.91, 25.77, 7.06),
    (30, -10, 0.05): (10.94, 24.93, 2.90),
    (50, -1, 0.01): (165.83, 24.49, 47.26),
    (50, -1, 0.05): (147.51, 27.74, 42.65),
    (50, -5, 0.01): (143.19, 33.98, 40.87),
    (50, -5, 0.05): (117.52, 34.56, 34.20),
    (50, -10, 0.01): (127.31, 37.55, 36.23),
    (50, -10, 0.05): (106.21, 38.85, 31.21),
    (70, -1, 0.01): (252.57, 20.44, 77.31),
    (70, -1, 0.05): (235.14, 23.57, 72.87),
    (70, -5, 0.01): (227.59, 33.10, 69.31),
    (70, -5, 0.05): (204.33, 36.77, 63.63),
    (70, -10, 0.01): (225.35, 37.58, 68.73),
    (70, -10, 0.05): (198.69, 40.93, 61.89),
}
# By (quit loss, factor on the quit probability): the mean and deviation of the OSSP utility at B = 50.
PUBLISHED_UTILITIES = {
    (-1, 1.0): (-185.54, 29.85),
    (-1, 0.5): (-179.92, 32.71),
    (-1, 0.1): (-175.47, 32.97),
    (-5, 1.0): (-208.60, 41.91),
    (-5, 0.5): (-201.34, 33.92),
    (-5, 0.1): (-180.85, 32.75),
}

CAVEAT = (
    "The arrivals are synthetic. The paper's logs are private, so these days share only their daily means "
    "and deviations, and a working day's shape. Expect the same trends, not the same figures. The paper also "
    "leaves open its rollback threshold (1 here) and the price of coverage when no more alerts come, and its "
    "attacker never stays away, where ours does once no attack pays. That matters most at B = 70: late in the "
    "day, sse with the reserve added deters outright, and the gain over it vanishes or turns negative."
)


def run_protocol(seed: int, progress: Callable[[], object] = lambda: None) -> list[dict[str, Any]]:
    """Both tables. At each alert, online SSE gets the OSSP run's remaining budget plus its reserve."""
    config = parse(starter()).with_cycle(pacing="rollback", refund_quits=False)
    days = forecasts(config, synthetic(config, HISTORY_DAYS + TEST_DAYS, seed), HISTORY_DAYS)

    @cache
    def utilities(budget: float, loss: float, reserve: float, factor: float) -> Array:
        quits = factor * QUIT_PROBABILITY
        types = tuple(replace(t, quit_loss=loss, quit_probability=quits) for t in config.terms.types)
        found = []
        for number, (day, forecast) in enumerate(days):
            decider = Decider(replace(config.terms, types=types), forecast, correct=False)
            purse = Purse(budget * (1 - reserve))
            rulings = decide_day(decider, purse, day, day_secret(seed, number))
            for position, _ in day.alerts:
                rival = solve(types, decider.planned_for(purse, position), purse.remaining + budget * reserve, "sse")
                found.append((next(rulings)[0].plan.auditor_utility, rival.auditor_utility))
        return np.array(found).T

    def row(table: str, cell: tuple[float, ...], ours: tuple[Any, ...], published: tuple[Any, ...]) -> dict[str, Any]:
        progress()
        keys = ("budget", "quit_loss", "reserve", "quit_factor", "mean", "sd", "percent")
        names = (*keys, "published_mean", "published_sd", "published_percent")
        return {"table": table} | dict(zip(names, (*cell, *ours, *published), strict=True))

    rows = []
    for (budget, loss, reserve), gains in PUBLISHED_GAINS.items():
        ossp, sse = utilities(budget, loss, reserve, 1.0)
        gain = ossp - sse
        ours = float(gain.mean()), float(gain.std()), float(100 * gain.mean() / -sse.mean())
        rows.append(row("gain", (budget, loss, reserve, 1.0), ours, gains))
    for (loss, factor), published in PUBLISHED_UTILITIES.items():
        ossp, _ = utilities(50, loss, 0.01, factor)
        mean, deviation = float(ossp.mean()), float(ossp.std())
        rows.append(row("utility", (50, loss, 0.01, factor), (mean, deviation, None), (*published, None)))
    return rows
