"""Choosing each field's column among its candidates, by the values in the file's first rows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from sagdb.errors import InputError
from sagdb.files.columns import EXACT, OWN, WEAK, Field, absent, called, candidates, plain
from sagdb.files.reading import NULLS, RowError, Table, Unreadable

# A column is ruled out, whatever its name, if it has fewer fitting values than this share of the best column's.
_IN_THE_RUNNING = 0.5
# Among columns whose names rank equally, one wins only if every other has fewer fitting values than this share of its
# own.
_CLEAR_LEAD = 0.75


def text_of(cell: Any) -> str:
    if isinstance(cell, Unreadable):
        raise RowError(cell.reason)
    text: str = cell.strip()
    # ="007" is how an export keeps Excel from dropping the zeros.
    return text[2:-1] if text[:2] == '="' and text[-1] == '"' else text


@dataclass
class Choice:
    """Where a field's text comes from."""

    places: list[int] = field(default_factory=list)
    """The columns to read. Without `join`, they repeat one another: those that are filled in a row agree."""
    join: Callable[[list[str]], str] | None = None

    def reader(self, name: str, header: Sequence[str]) -> Callable[[Sequence[Any]], str | None]:
        places, join = self.places, self.join
        if not places:
            return lambda _: None
        if join:
            return lambda cells: join([text_of(cells[place]) for place in places])
        first = places[0]

        def single(cells: Sequence[Any]) -> str:
            cell = cells[first]
            return cell.strip() if cell.__class__ is str and "=" not in cell else text_of(cell)

        def agreed(cells: Sequence[Any]) -> str:
            texts = {text_of(cells[place]) for place in places} - {""}
            if len(texts) > 1:
                raise RowError(f"the columns {' and '.join(header[p] for p in places)} disagree about the {name}")
            return texts.pop() if texts else ""

        return agreed if len(places) > 1 else single


@dataclass
class Sample:
    """A table's first rows."""

    table: Table
    rows: list[Sequence[Any]]
    note: Callable[[str], object]

    def column(self, place: int) -> list[str]:
        return [text_of(str(cells[place])) if place < len(cells) else "" for cells in self.rows]

    def label(self, place: int) -> str:
        """What to give an option for this column: its name, or its number if another has that name too."""
        name = self.table.header[place]
        return repr(name[:60]) if called(name, self.table.header) == [place] else f"{place + 1} ({name[:60]!r})"

    def alike(self, one: int, other: int) -> bool:
        pairs = zip(self.column(one), self.column(other), strict=True)
        return bool(self.rows) and all(a == b or (self.table.keyed and not (a and b)) for a, b in pairs)

    def doubt(self, wanted: Field, places: Sequence[int]) -> InputError:
        many = "two" if len({plain(self.table.header[place]) for place in places}) == 1 else "several"
        return InputError(
            f"line {self.table.line}: {many} columns could be the {wanted.name}: "
            f"{', '.join(map(self.label, places))}; name it with {wanted.option}"
        )

    def best(self, wanted: Field, ranks: dict[int, int], fit: Callable[[list[str]], int]) -> list[int]:
        """The winner among ranked columns, with those that only repeat it. `fit` counts the values that are right."""
        groups: dict[int, list[int]] = {}
        for place in sorted(ranks, key=ranks.__getitem__):
            near = (p for p in groups if ranks[p] == ranks[place] or (self.table.keyed and ranks[place] < WEAK))
            groups.setdefault(next((p for p in near if self.alike(p, place)), place), []).append(place)
        fits = {
            first: fit([max(texts) for texts in zip(*map(self.column, group), strict=True)]) if len(groups) > 1 else 1
            for first, group in groups.items()
        }
        running = [place for place in groups if fits[place] >= _IN_THE_RUNNING * max(fits.values())]
        level = min(ranks[place] for place in running)
        top = [place for place in running if ranks[place] == level]
        top = [place for place in top if fits[place] >= _CLEAR_LEAD * max(fits[other] for other in top)]
        if level == WEAK:
            top = [place for place in groups if ranks[place] < WEAK] + top
        if len(top) > 1 and (wanted.required or wanted.given):
            raise self.doubt(wanted, top)
        winner = top[0]
        if rivals := [p for p in groups if p != winner and fits[p] and not self.alike(p, winner)]:
            self.note(
                f"the {wanted.name} could also be {' or '.join(map(self.label, rivals))}; {wanted.option} chooses"
            )
        return groups[winner]


def given_places(sample: Sample, wanted: Field) -> list[int]:
    """One column for each name that the user gave."""
    places = []
    for name in wanted.given:
        first, *others = called(name, sample.table.header)
        if not all(sample.alike(first, other) for other in others):
            raise sample.doubt(wanted, [first, *others])
        places.append(first)
    return places


def choose(sample: Sample, wanted: Field, fields: Sequence[Field]) -> Choice:
    header = sample.table.header
    ranks = candidates(wanted, header)
    if not ranks:
        # In JSON, a key may first turn up in a later row.
        if wanted.required or (wanted.given and not sample.table.keyed):
            raise InputError(f"line {sample.table.line}: {absent(wanted, header)}")
        return Choice()
    if len(wanted.given) > 1:
        return Choice(given_places(sample, wanted), " ".join)
    if not wanted.given:
        # A column that the user gave to another field is not this one.
        taken = {p for other in fields if other.required and other.given for p in candidates(other, header)}
        ranks = {place: level for place, level in ranks.items() if place not in taken} or ranks
    if all(plain(other.name) in map(plain, header) for other in fields if other.known):
        ranks = {place: EXACT if level == OWN else level for place, level in ranks.items()}

    def fit(values: list[str]) -> int:
        filled = [value for value in values if value and value not in NULLS]
        known = set(wanted.known(set(filled)) if wanted.known else filled)
        return sum(value in known for value in filled) if wanted.known else 1

    return Choice(sample.best(wanted, ranks, fit))
