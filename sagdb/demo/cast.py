"""Who wants which chart, and when. The seed settles all of it, and nothing of what sagdb answers."""

import random
from typing import NamedTuple

from sagdb.config import Config
from sagdb.demo.hospital import Hospital
from sagdb.demo.routine import Access, Routine
from sagdb.demo.snoopers import Snooper
from sagdb.simulation.arrivals import Day

_MINUTE = 1 / (24 * 60)
_LAST = 1 - _MINUTE
_REASONS = (
    *("Covering for a colleague", "Scheduling a follow-up", "On call", "Checking lab results", None),
    *("Medication review before discharge", "The patient phoned about a prescription", "Preparing the handover"),
    *("Asked for a second opinion", "Correcting a billing code", "Admitted to my ward", "Allergy check"),
)
_EXPORT_REASONS = ("Transfer to another hospital", "The patient asked for a copy", "For the insurer", "Case conference")


class Visit(NamedTuple):
    """A request at the gate that raises an alert."""

    access: Access
    reason: str | None
    """Snoopers give the same reasons as everyone else."""
    quits: bool = False
    """Whether an honest user would give up at a warning."""
    snooper: Snooper | None = None
    afterwards: tuple[Access, ...] = ()
    """What the user goes on to do in the chart, once in."""


class Cast:
    def __init__(self, config: Config, hospital: Hospital, routine: Routine, seed: int) -> None:
        self._config, self._hospital, self._routine = config, hospital, routine
        self._random = random.Random(f"{seed} cast")
        self._types = {spec.name: spec for spec in config.types}

    def visits(self, day: Day, snoopers: int) -> list[Visit]:
        """The day's honest alerts, with so many snoopers among them, in order."""
        names = [(at, self._config.types[index].name) for at, index in day.alerts]
        visits = [visit for at, name in names for visit in self._honest(at, name)]
        visits += [self._snooping(self._random.choice(day.alerts)[0]) for _ in range(snoopers)]
        return sorted(visits, key=lambda visit: visit.access.at)

    def _access(self, at: float, rules: tuple[str, ...], action: str = "read") -> Access:
        at = min(at, _LAST)
        return Access(at, *self._hospital.add_related(rules, self._routine.on_duty(at, self._random)), action)

    def _reason(self, access: Access) -> str | None:
        return self._random.choice(_EXPORT_REASONS if access.action == "export" else _REASONS)

    def _honest(self, at: float, name: str) -> list[Visit]:
        chance, spec = self._random, self._types[name]
        quits = chance.random() < spec.payoffs.quit_probability
        if name != "export":
            access = self._access(at, spec.rules, chance.choice(("read", "read", "read", "update", "print")))
            times = [at + chance.uniform(2, 90) * _MINUTE for _ in range(chance.choice((0, 0, 0, 1, 2)))]
            later = tuple(
                access._replace(at=then, action=chance.choice(("read", "update")))
                for then in times
                if then < _LAST and self._routine.is_on_duty(access.actor, then)
            )
            return [Visit(access, self._reason(access), quits, afterwards=later)]
        # An export follows a read. Where the read raised a milder alert, the export raises a further one.
        ties = chance.choice([(), ("same_last_name",), ("neighbour",), ("coworker",)])
        read = self._access(max(0.0, at - chance.uniform(1, 8) * _MINUTE), ties)
        export = read._replace(at=at, action="export")
        exporting = Visit(export, self._reason(export), quits)
        return [Visit(read, self._reason(read)), exporting] if ties else [exporting]

    def _snooping(self, near: float) -> Visit:
        snooper = Snooper.drawn(self._config.terms, self._random)
        name, at = snooper.wants.name, near + self._random.uniform(1, 20) * _MINUTE
        access = self._access(at, self._types[name].rules, "export" if name == "export" else "read")
        return Visit(access, self._reason(access), snooper=snooper)
