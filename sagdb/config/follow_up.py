"""The [follow_up.*] steps that a site owes after a violation."""

import re
from dataclasses import dataclass

from sagdb.config.section import Section

# Months and years are left out: they have no fixed length, and a deadline must not come out late.
_WITHIN = re.compile(r"\s*([0-9]{1,4})\s*(hour|day|week|(?:working|business)\s+day)s?\s*", re.IGNORECASE)


@dataclass(frozen=True)
class Step:
    name: str
    count: int
    unit: str
    """`hour`, `day` or `working day`."""
    explain: str | None


def read_steps(root: Section, weekend: tuple[int, ...]) -> tuple[Step, ...]:
    steps = []
    for name, section in root.named_tables("follow_up", ("within", "explain")):
        found = _WITHIN.fullmatch(within := section.text("within"))
        if not found:
            section.refuse("within", f'must be as in "72 hours", "60 days" or "15 working days", not {within!r}')
            continue
        count, unit = int(found[1]), found[2].lower()
        count, unit = (7 * count, "day") if unit == "week" else (count, unit if len(unit) < 5 else "working day")
        if unit == "working day" and len(set(weekend)) == 7:
            section.refuse("within", "counts working days, and cycle.weekend leaves none")
        steps.append(Step(name, count, unit, section.optional_text("explain")))
    return tuple(steps)
