"""What the close of a simulated day adds to its promises."""

import math
from typing import NamedTuple

import numpy as np

from sagdb.config import Config
from sagdb.game.draw import Candidate, final_probabilities
from sagdb.simulation.arrivals import Day
from sagdb.simulation.play import Played


class Close(NamedTuple):
    repeaters: int = 0
    """The alerts of honest users who quit earlier in the day."""
    claims: float = 0.0
    """The budget that would make the audit of all those alerts certain."""
    lift: float = 0.0
    """The share of each alert's gap to a certain audit that the unspent budget closes."""


def close_day(config: Config, day: Day, played: Played, users: int, random: np.random.Generator) -> Close:
    """Close a day. An honest user who quit never returns to that record, but counts as a repeater from then on."""
    count, types = len(day.alerts), config.terms.types
    actors = random.integers(users, size=count).tolist() if users else range(count)
    quitters: set[int] = set()
    candidates = []
    for actor, (_, index), promise in zip(actors, day.alerts, played.promises, strict=True):
        if promise is None:
            quitters.add(actor)
        else:
            cost = types[index].audit_cost
            candidates.append(Candidate("", "", promise, cost, promise * cost, actor in quitters))
    # To measure the lift, add an alert of the attacker's that was promised nothing: its final probability is all lift.
    his = Candidate("", "", 0.0, max(t.audit_cost for t in types), 0.0)
    lift = final_probabilities([*candidates, his], config.cycle.budget, config.cycle.reserve)[-1]
    gaps = [(1 - c.promise) * c.cost for c in candidates if c.repeater]
    return Close(len(gaps), math.fsum(gaps), lift)
