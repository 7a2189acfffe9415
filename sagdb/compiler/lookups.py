"""Queries for the keys of the people whom a file's values name, for an import and for the worker's later tries."""

from typing import Protocol

from sagdb.compiler.host import Column, Table, literal
from sagdb.compiler.rendering import render

_INVISIBLE = literal("[\u00ad\u200b-\u200f\u202a-\u202e\u2060\ufeff]")
_ENCLOSING = literal(" '\"`\u2018\u2019")
_GROUPED = literal("^[0-9]{1,3}([,.'\u2019 ][0-9]{3})+([.,]0{1,2})?$")
# The values that a spreadsheet or a data frame may have started from: without quotes, decimals or thousands marks.
_FORMS = f"""
    LATERAL (SELECT lower(btrim(regexp_replace(normalize(given, NFKC), {_INVISIBLE}, '', 'g'), {_ENCLOSING}))
             OFFSET 0) tidied (tidy),
    LATERAL (VALUES (tidy), (substring(tidy FROM '^([0-9]+)[.,]0+$')), (sagdb.as_uuid(tidy)::text),
                    (CASE WHEN tidy ~ {_GROUPED}
                          THEN regexp_replace(tidy, '[.,]0{{1,2}}$|[^0-9]', '', 'g') END)) forms (form)"""
# Stands for the column that an import names, which is not known when the rules are compiled.
_ANY_COLUMN = Column("<column>", 0, "unknown", "pg_catalog")


class _Party(Protocol):
    """The actors or the subjects."""

    @property
    def table(self) -> Table: ...
    @property
    def key(self) -> Column: ...
    @property
    def merged_into(self) -> Column | None: ...


def _keys(party: _Party) -> str:
    """SQL for the keys of a group of the host's rows. Records that were merged into one count as one."""
    key, merged = party.key.canonical_of("host"), party.merged_into
    every = f"array_agg(DISTINCT {key})"
    if merged is None:
        return every
    survivor = f"coalesce(host.{merged}::text, host.{party.key}::text)"
    return f"CASE count(DISTINCT {survivor}) WHEN 1 THEN ARRAY[min({key})] ELSE {every} END"


def _unpadded(text: str) -> str:
    return f"coalesce(nullif(ltrim({text}, '0'), ''), left({text}, 1))"


def exactly(party: _Party, by: Column, values: str) -> str:
    """A query for each value in the column `given` that the host has, with its keys."""
    same = f"= {by.typed('file.given')}" if by.family else "::text = file.given"
    return f"""SELECT file.given, {_keys(party)} AS keys FROM (SELECT given FROM {values}) file
               JOIN {party.table} host ON host.{by} {same}
               WHERE host.{party.key} IS NOT NULL GROUP BY file.given"""


def loosely(party: _Party, by: Column, values: str) -> str:
    """The same without regard to case, the form of accents, leading zeros or clutter."""
    if by.family in ("integer", "numeric", "uuid"):
        host, padded = f"{party.table} host", "false"
        same = f"host.{by} = {by.typed('file.form')}"
    else:
        tidy = f'lower(btrim(normalize(host.{by}::text COLLATE "default", NFKC)))'
        host = f"({party.table} host CROSS JOIN LATERAL (SELECT {tidy} OFFSET 0) tidied (tidy))"
        padded, same = "tidied.tidy ~ '^0[0-9]+$'", f"{_unpadded('tidied.tidy')} = {_unpadded('file.form')}"
    return f"""SELECT file.given, {_keys(party)} AS keys, bool_or({padded}) AS padded
               FROM (SELECT given, form FROM {values}, {_FORMS} WHERE form <> '') file
               JOIN {host} ON {same}
               WHERE host.{party.key} IS NOT NULL GROUP BY file.given"""


def _single_keys(party: _Party, by: Column) -> str:
    return f"""WITH sagdb_exact AS ({exactly(party, by, "unnest($3) given")}),
               sagdb_rest AS (SELECT unnest($3) AS given EXCEPT SELECT given FROM sagdb_exact)
               SELECT jsonb_object_agg(given, keys[1]) FROM (
                   TABLE sagdb_exact UNION ALL SELECT given, keys FROM ({loosely(party, by, "sagdb_rest")}) loose
                   WHERE EXISTS (TABLE sagdb_rest)) every
               WHERE cardinality(keys) = 1"""


def body(actors: _Party, subjects: _Party) -> str:
    """The body of sagdb.look_up."""
    parties = (("actor", actors), ("subject", subjects))
    queries = [(role, _single_keys(party, party.key), _single_keys(party, _ANY_COLUMN)) for role, party in parties]
    return render("look_up", queries=queries, any_column=str(_ANY_COLUMN))
