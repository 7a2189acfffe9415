"""Checking a file's actors and subjects against the host's, and saying what became of them."""

import re
from collections.abc import Callable, Collection
from dataclasses import replace
from decimal import Decimal
from itertools import product

import psycopg

from sagdb.compiler.rules import BoundParty, Screen
from sagdb.db.connection import Connection
from sagdb.errors import ConfigError, InputError
from sagdb.files import Field
from sagdb.files.choosing import Sample
from sagdb.files.columns import WEAK, plain, rank
from sagdb.files.reading import NULLS, RowError
from sagdb.importing import matching
from sagdb.importing.matching import Lookup, Tally
from sagdb.importing.naming import Naming, is_other, named

LONGEST_FIELD = 512
# What a spreadsheet or a data frame makes of a whole number: 1234.0, 1,234 or 1 234.
_DRESSED_INTEGER = re.compile(r"(\d+)[.,]0{1,2}|(\d{1,3}(?:[,.' \u00a0\u202f]\d{3})+)")
_THOUSAND_OR_ONE = re.compile(r"\d{1,3}[.,]000")
_SCIENTIFIC = re.compile(r"[0-9](?:[.,]([0-9]+)[eE]\+?|[eE]\+)([0-9]{1,2})")
UNSTORABLE = re.compile("[\0\ud800-\udfff]")


def lookup_for(role: str, party: BoundParty, by: str | None) -> Lookup:
    try:
        return Lookup(role, party, party.table.column(by, f"--{role}-by") if by else party.key)
    except ConfigError as error:
        raise InputError(str(error)) from None


def undressed(text: str, integer: bool, line: int) -> str:
    """A key without the marks of a number. 101.000 has two readings, which the host's keys choose between."""
    if scientific := _SCIENTIFIC.fullmatch(text):
        if len(scientific[1] or "") != int(scientific[2]):
            raise RowError(f"line {line}: a spreadsheet has rounded the key {text} (export that column as text)")
        return str(int(Decimal(text.replace(",", "."))))
    if integer and (dressed := _DRESSED_INTEGER.fullmatch(text)) and not _THOUSAND_OR_ONE.fullmatch(text):
        return re.sub(r"\D", "", dressed[1] or dressed[2])
    return text


class Keys:
    """Asks the host about the values in a file's first rows."""

    def __init__(self, conn: Connection, screen: Screen, force: bool) -> None:
        self._conn, self._screen, self._force = conn, screen, force

    def _find(self, lookup: Lookup, values: Collection[str], loose: bool = True) -> dict[str, list[str]]:
        usable = {v for v in values if v and v not in NULLS and len(v) <= LONGEST_FIELD and not UNSTORABLE.search(v)}
        try:
            with self._conn.transaction():
                self._screen.enter(self._conn)
                return lookup.find(self._conn, usable, loose)
        except psycopg.errors.InsufficientPrivilege:
            name = f"{lookup.party.table.label}.{lookup.by.name}"
            raise InputError(f"this role cannot read {name}; grant it SELECT on that column") from None

    def known(self, lookup: Lookup) -> Callable[[Collection[str]], Collection[str]]:
        def among(values: Collection[str]) -> list[str]:
            people = {text: named(lookup.role, text)[0] for text in values}
            found = self._find(lookup, {*values, *(each.value for each in people.values())})
            return [text for text, each in people.items() if each.is_id or text in found or each.value in found]

        return among

    def naming(self, lookup: Lookup, is_told: bool, first: Collection[str]) -> Naming:
        return Naming(lookup, is_told, first, lambda by, values: self._find(by, values, loose=False), self._force)

    def check_column(
        self,
        lookup: Lookup,
        field: Field,
        sample: Sample,
        place: int,
        used: Collection[int],
        bare: Collection[str] | None = None,
    ) -> None:
        """Refuse a column that seems to hold logins or record numbers, which may by chance be others' keys.

        `bare` are its values that do not say themselves what they are.
        """
        name, texts, party = sample.table.header[place], sample.column(place), lookup.party
        values = set(texts if bare is None else bare)
        is_identifier = name.endswith("identifier.value") or any("^^^" in text for text in texts)
        is_weak, as_keys = rank(field, name) == WEAK, self._find(lookup, values, loose=False)
        if self._force and not as_keys:
            return
        is_key = plain(name) in map(plain, (party.key.name, *field.likely))
        columns = [c for c in party.table.columns.values() if not is_key and len(plain(c.name)) > 2]
        alike = [c for c in columns if plain(c.name) in plain(name) or (is_weak and rank(field, c.name) == WEAK)]
        if not (is_weak or is_identifier) and not alike and 2 * len(as_keys) >= len(values - NULLS - {""}):
            return
        # Values that are mostly no keys as written will be matched loosely, and so may the other columns be.
        readings = {False: as_keys} | ({True: self._find(lookup, values)} if 2 * len(as_keys) < len(values) else {})
        for loose, other in product(readings, matching.identifying_columns(self._conn, party, alike)):
            found, as_keys = self._find(replace(lookup, by=other), values, loose), readings[loose]
            is_tied = (is_weak or is_identifier) and len(found) >= len(as_keys)
            # A few of one column's numbers are another's by chance, so without a telling name it takes a clear lead.
            if found and found != as_keys and (len(found) > 2 * len(as_keys) or other in alike or is_tied):
                raise InputError(
                    f"the values of {sample.label(place)} are in {party.table.label}.{other.name}, which is not the "
                    f"key; give --{lookup.role}-by {other.name} to look them up there, or --{lookup.role}-by "
                    f"{party.key.name} if they are keys"
                )
        if is_weak and not field.given:
            self._check_rivals(lookup, sample, place, used)

    def _check_rivals(self, lookup: Lookup, sample: Sample, place: int, used: Collection[int]) -> None:
        """A column with a doubtful name is taken only if no column that is named for a person holds keys as well."""
        sample.note(f"{sample.label(place)} is taken to hold the {lookup.role}'s {lookup.party.key.name}")
        for other, name in enumerate(sample.table.header[:100]):
            values = set(sample.column(other)) - {""}
            if other in used or not values or sample.alike(place, other):
                continue
            if len(self._find(lookup, values, loose=False)) >= 0.9 * len(values):
                if lookup.role == "actor" and re.search("by$|who|user|staff|employee|login", plain(name)):
                    raise sample.doubt(Field(lookup.role), [place, other])
                sample.note(f"{sample.label(other)} holds such keys too; --{lookup.role} chooses")


def _listed(tally: Tally) -> str:
    return ", ".join(
        f"{given[:60]!r}{f' as {keys[0]!r}' if keys else ''} (line {line})" for given, line, keys in tally.sample
    )


def account(lookup: Lookup, tallies: dict[str, Tally], column: str, force: bool) -> list[str]:
    """Sentences about one party's keys. It refuses a column in which none is known, unless that is forced."""
    role, where = lookup.role, f"{lookup.party.table.label}.{lookup.by.name}"
    rows = {kind: tallies[kind].rows if kind in tallies else 0 for kind in ("known", "mended", "unknown", "empty")}
    found, total = rows["known"] + rows["mended"], sum(rows.values())
    is_lost = rows["unknown"] and not (role == "actor" and all(is_other(each[0]) for each in tallies["unknown"].sample))
    if is_lost and not found and "several" not in tallies and not force:
        raise InputError(
            f"no {role} in {column} is in {where}, such as {_listed(tallies['unknown'])}; name the right column with "
            f"--{role}, look the values up with --{role}-by COLUMN, or give --force to store the rows unscreened"
        )
    share = f" ({found * 1000 // total / 10:g}%)" if total else ""
    said = [f"{role}s: {found} of {total} rows{share} resolve in {where}"]
    said[0] += f"; {rows['empty']} empty" if rows["empty"] else ""
    if rows["unknown"]:
        said[0] += f"; {rows['unknown']} unknown, such as {_listed(tallies['unknown'])}"
        said[0] += "; --exclude COLUMN=VALUE leaves out rows that concern nobody" if role == "subject" else ""
    if rows["mended"]:
        said.append(
            f"{role}s: {rows['mended']} fit only without regard to leading zeros, case, quotes, decimals or the form "
            f"of accents, such as {_listed(tallies['mended'])}"
        )
    return said
