"""What rules compare: a party's last names, addresses and so on, with their sampled values."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

from sagdb.discovery.joins import Join
from sagdb.discovery.parties import Party
from sagdb.discovery.places import Cell, Place
from sagdb.discovery.probe import Probe, sample_of

PEOPLE = {"actor": 2000, "subject": 5000}
"""How many of each party are sampled."""
_TITLES = "jr|sr|ii|iii|iv|md|rn|np|phd"
_COORDINATE = "^ *[-+]?[0-9]{1,3}([.,][0-9]{1,30})? *$"


@dataclass
class Trait:
    join: Join
    parts: tuple[str, ...]
    """SQL for its value, and for whatever goes with that, such as an address's postal code."""
    source: str
    rows: list[tuple[Any, ...]] | None = None
    """The person's key and the parts, where the first part has a value. None if the rows could not be read."""
    people: int = 0
    """How many were sampled."""
    assumptions: list[str] = field(default_factory=list)

    @property
    def empty(self) -> bool:
        return self.people > 0 and not self.rows

    @property
    def constant(self) -> bool:
        return self.rows is not None and len(self.rows) >= 5 and len({row[1:] for row in self.rows}) == 1


def sampled(probe: Probe, party: Party, trait: Trait) -> Trait:
    inner = trait.join.select(", ".join(trait.parts))
    origin = f"{sample_of(party.relation, PEOPLE[party.alias])} {party.alias}"
    query = f"SELECT {party.alias}.{party.key.sql}::text, v.* FROM {origin} LEFT JOIN LATERAL ({inner}) v ON true"
    found = probe.ask(f"{query} LIMIT 20000", trait.source if trait.join.origins else party.relation)
    if found is not None:
        trait.people = len(found)
        trait.rows = [row for row in found if row[0] is not None and row[1] is not None and str(row[1]).strip()]
    return trait


def best(probe: Probe, party: Party, kind: Callable[[Probe, Party], Iterator[Trait]]) -> Trait | None:
    """The trait nearest to the person's own row whose sampled values vary, or else simply the nearest."""
    seen = []
    for trait in kind(probe, party):
        if sampled(probe, party, trait).rows and not trait.constant:
            return trait
        seen.append(trait)
    return min(seen, key=lambda trait: trait.empty, default=None)


def _plain(place: Place, cell: Cell) -> Trait:
    return Trait(place.join, (cell.text,), place.describe(cell))


def last_names(probe: Probe, party: Party) -> Iterator[Trait]:
    for place in party.places:
        yield from (_plain(place, cell) for cell in place.texts("last"))
    for place in party.places:
        for cell in place.texts("full"):
            whole = _plain(place, cell)
            if place.texts("first") and not place.texts("last"):
                whole.assumptions.append(f"{cell.label} is taken for the last name, as a first name stands beside it.")
                yield whole
                continue
            names = [row[1] for row in sampled(probe, party, whole).rows or []]
            inverted = sum(bool(re.search(rf"[,^] *(?!({_TITLES})\b|m\.d)\w", name, re.IGNORECASE)) for name in names)
            if inverted > len(names) / 2:
                part, how = f"substring({cell.text} from '^[^,^]*')", "what stands before the comma"
            else:
                bare = f"regexp_replace({cell.text}, ',.*|( +({_TITLES})[.]?)* *$', '', 'i')"
                part, how = f"substring({bare} from '[^ ]+$')", "its last word"
            assumed = f"{cell.label} is taken for a full name, and {how} for the last name."
            yield Trait(place.join, (part,), whole.source, assumptions=[assumed])


def addresses(_: Probe, party: Party) -> Iterator[Trait]:
    for place in party.places:
        for street in place.texts("street"):
            lines = [*place.cells["number"][:1], street, *place.texts("flat")[:1]]
            text = f"concat_ws(' ', {', '.join(cell.text for cell in lines)})" if lines[1:] else street.text
            codes = place.cells["zip"][:1]
            yield Trait(place.join, (text, *(cell.text for cell in codes)), place.describe(*lines, *codes))


def _degrees(cell: Cell) -> str:
    if cell.kind == "number":
        return cell.raw if cell.column and cell.column.type == "float8" else f"{cell.raw}::float8"
    return f"case when {cell.text} ~ '{_COORDINATE}' then replace({cell.text}, ',', '.')::float8 end"


def coordinates(_: Probe, party: Party) -> Iterator[Trait]:
    for place in party.places:
        for pair in zip(place.cells["latitude"], place.cells["longitude"], strict=False):
            if all(cell.kind in ("text", "number") for cell in pair):
                yield Trait(place.join, tuple(map(_degrees, pair)), place.describe(*pair))


def codes(meaning: str, like: Callable[[Cell], bool]) -> Callable[[Probe, Party], Iterator[Trait]]:
    """Values that are only compared for equality."""

    def kind(_: Probe, party: Party) -> Iterator[Trait]:
        return (_plain(place, cell) for place in party.places for cell in place.cells[meaning] if like(cell))

    return kind


def vips(_: Probe, party: Party) -> Iterator[Trait]:
    for place in party.places:
        for cell in place.cells["vip"]:
            if cell.kind == "bool":
                yield Trait(place.join, (cell.raw,), place.describe(cell))
            elif cell.kind != "other":
                test = f"lower({cell.text}) in ('1', 'y', 'yes', 't', 'true', 'vip', 'j', 'ja', 'oui', 'si')"
                assumed = "Values such as 1, Y and true are taken to mark a VIP."
                yield Trait(place.join, (test,), place.describe(cell), assumptions=[assumed])
