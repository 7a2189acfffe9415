"""Each type's reach on this site, and whether the running cycle's plan is right about it."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

from sagdb.config import Config
from sagdb.config.model import TypeSpec
from sagdb.db.connection import Connection, Row, rows
from sagdb.game.estimate import proportion

# A reach counts as wrong if it lies this far outside the 95% interval of what was seen, in at least so many alerts.
_FAR, _ENOUGH = 0.2, 10


class Doubt(NamedTuple):
    detail: str
    mend: str


class _Count(NamedTuple):
    alerts: int
    by_gate: int

    def is_under(self, reach: float) -> bool:
        return self.alerts > 0 and proportion(self.by_gate / self.alerts, self.alerts).high < reach - _FAR

    def is_over(self, reach: float) -> bool:
        return _Count(self.alerts, self.alerts - self.by_gate).is_under(1 - reach)


def _count(counted: Iterable[Row], name: str | None = None) -> _Count:
    own = [row for row in counted if name in (None, row["type"])]
    return _Count(sum(row["alerts"] for row in own), sum(row["by_gate"] for row in own))


class Reach:
    """Only earlier cycles are learnt from, so every worker plans a cycle with the same reach."""

    def __init__(self, conn: Connection, config: Config, cycle_id: int) -> None:
        self._all = rows(conn, "SELECT * FROM sagdb.gate_counts(%s::integer)", [cycle_id])
        self._past = [row for row in self._all if row["cycle_id"] < cycle_id]
        self._running = [row for row in self._all if row["cycle_id"] == cycle_id]
        self.config = replace(config, types=tuple(map(self._learnt, config.types)))
        """With the learnt reach for each type that sets none."""

    def _learnt(self, spec: TypeSpec) -> TypeSpec:
        if spec.reach_given or not self._past:
            return spec
        # A type that is new or rare most likely comes the same way as the site's other alerts.
        seen = own if (own := _count(self._past, spec.name)).alerts else _count(self._past)
        return replace(spec, payoffs=replace(spec.payoffs, reach=seen.by_gate / seen.alerts))

    def basis(self, spec: TypeSpec) -> str:
        return "set" if spec.reach_given else "learnt" if self._past else "assumed"

    def doubts(self) -> list[Doubt]:
        return [*self._lost_warnings(), *self._set_wrongly()]

    def _counted_on(self, spec: TypeSpec) -> float:
        """The reach that the plan's warnings of this type rest on; 0 if it plans none."""
        cycle, t = self.config.cycle, spec.payoffs
        if cycle.policy == "targeted":
            return t.reach if t.warn == "always" or (t.warn == "optimal" and cycle.max_warnings != 0) else 0.0
        signals = t.warn == "optimal" and cycle.policy != "sse" and cycle.max_warnings != 0
        return float(signals and any(row["would_warn"] for row in self._all))

    def _shortfall(self, spec: TypeSpec) -> _Count | None:
        """The alerts that show this type's reach to be far lower than the plan counts on, if any do."""
        reach, now = self._counted_on(spec), _count(self._running, spec.name)
        # A nightly import comes before the day's requests. So that it raises no alarm, the alerts that a usual cycle
        # still has to come are all taken to come by the gate.
        usual = _count(self._past, spec.name).alerts // max(1, len({row["cycle_id"] for row in self._past}))
        to_come = max(0, usual - now.alerts)
        if _Count(now.alerts + to_come, now.by_gate + to_come).is_under(reach):
            return now
        lately = _count(self._all, spec.name)
        return lately if lately.is_under(reach) else None

    def _lost_warnings(self) -> Iterator[Doubt]:
        short = {spec.name: seen for spec in self.config.types if (seen := self._shortfall(spec))}
        alerts, by_gate = sum(s.alerts for s in short.values()), sum(s.by_gate for s in short.values())
        if alerts < _ENOUGH:
            return
        if (policy := self.config.cycle.policy) != "targeted":
            remedy = f'set policy = "targeted", which plans for such alerts as {policy} does not'
        elif any(spec.reach_given for spec in self.config.types if spec.name in short):
            remedy = "lower or remove their reach under [types.NAME]"
        else:
            remedy = "let sagdb learn their reach, or set reach under [types.NAME]"
        yield Doubt(
            f"the plan counts on warnings that cannot be given: {by_gate} of the latest {alerts} alerts of "
            f"{', '.join(short)} came by the gate",
            f"have the application ask the gate before a record opens; or, for the cycles to come, {remedy}",
        )

    def _set_wrongly(self) -> Iterator[Doubt]:
        for spec in self.config.types:
            reach, seen = spec.payoffs.reach, _count(self._all, spec.name)
            if spec.reach_given and seen.alerts >= _ENOUGH and (seen.is_under(reach) or seen.is_over(reach)):
                yield Doubt(
                    f"types.{spec.name}.reach is {reach:g}, but {seen.by_gate} of its latest {seen.alerts} alerts "
                    "came by the gate",
                    f"set it to {seen.by_gate / seen.alerts:.2f}, or remove it so that sagdb learns it; "
                    "either counts from the next cycle",
                )
