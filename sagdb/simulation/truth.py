"""What snoopers and honest users are really like, where that may differ from what the plan assumes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from sagdb.config import Config
from sagdb.game.population import shares
from sagdb.simulation import USERS


@dataclass(frozen=True)
class Truth:
    doubt: float | None = None
    unaware: float | None = None
    """None, here and for `doubt`, is as the plan assumes."""
    snoopers: str = "planned"
    """How snoopers divide among the types: `planned`, `equal`, or in proportion to the `alerts`."""
    gain_error: float = 0.01
    """The relative standard deviation of each of the mis-guessed attacker's gains."""
    users: int = USERS
    """Each honest alert comes from one of so many users, at random. With 0, nobody raises two."""

    def population(self, config: Config, alerts: Sequence[float]) -> tuple[list[float], float, float]:
        """The snoopers' shares by type, their doubt, and the share unaware, given a cycle's usual `alerts`."""
        types, cycle = config.terms.types, config.cycle
        if self.snoopers != "planned":
            weights = alerts if self.snoopers == "alerts" else [1.0] * len(types)
            types = tuple(replace(t, snoopers=weight) for t, weight in zip(types, weights, strict=True))
        return (
            shares(types),
            cycle.doubt if self.doubt is None else self.doubt,
            cycle.unaware if self.unaware is None else self.unaware,
        )
