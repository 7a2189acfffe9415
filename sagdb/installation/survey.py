"""What the rules would find in rows that are there already. It writes nothing."""

import contextlib
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import psycopg
from psycopg import errors

from sagdb.compiler.host import word
from sagdb.compiler.reading import BoundWatch
from sagdb.compiler.rules import STORED_ACCESSES, Screen, Source
from sagdb.config import Rule
from sagdb.db.connection import Connection, describe, value
from sagdb.errors import ConfigError
from sagdb.installation.sampling import Sampler, Unchecked, is_hidden
from sagdb.words import percent

# A table with more rows than this is surveyed by a sample.
_MOST_ROWS = 1_000_000


@dataclass
class Survey:
    """Of one source of accesses."""

    origin: str
    alerts: Counter[str | None] = field(default_factory=Counter)
    """By rule, a pair once a cycle. None keys the total."""
    remarks: list[str] = field(default_factory=list)
    """What the counts leave out, and what stands behind them."""
    counted: bool = True


def compared_columns(screen: Screen, rule: Rule) -> list[str]:
    """The subject's columns that a rule names, or else the actor's."""
    for alias, party in (("subject", screen.subjects), ("actor", screen.actors)):
        named = [
            f"{alias}.{column}"
            for column in party.table.columns.values()
            if re.search(rf'{word(alias)}"?\s*\.\s*"?{word(column.name)}', rule.when, re.IGNORECASE)
        ]
        if named:
            return named
    return []


def _listed(values: list[str | None]) -> str:
    return ", ".join("NULL" if text is None else repr(text[:60]) for text in values)


def _blame(conn: Connection, screen: Screen, source: Source, origin: str, error: psycopg.Error) -> ConfigError:
    """Name what raises an error, by trying the source and each rule alone."""
    config = screen.config
    alone = [replace(config, rules=(rule,), exemptions=()) for rule in config.rules]
    alone += [replace(config, exemptions=(exemption,)) for exemption in config.exemptions]
    trials = {f"a [[watch]] entry for {origin}": f"SELECT count(access.*) FROM ({screen.accesses(source)}) access"}
    for narrowed in alone:
        trials[(narrowed.exemptions or narrowed.rules)[0].path] = replace(screen, config=narrowed).render(
            "survey", source, behind=[]
        )
    path = "a rule"
    for suspect, query in trials.items():
        try:
            with conn.transaction(force_rollback=True):
                conn.execute(query)
        except psycopg.DatabaseError as failure:
            path, error = suspect, failure
            break
    return ConfigError(f"{path} raises an error on stored rows: {describe(error)}; guard against it")


def _exempted(conn: Connection, screen: Screen, source: Source) -> list[int]:
    """The alerts without any exemption, then with each alone. The source is read once."""
    config = screen.config
    matched = replace(screen, config=replace(config, exemptions=())).render("flagged", source)
    hits = replace(STORED_ACCESSES, origin="sagdb_matched")
    counts = []
    for kept in [(), *((exemption,) for exemption in config.exemptions)]:
        found = replace(screen, config=replace(config, exemptions=kept)).render("survey", hits, behind=[])
        counts.append(f"(SELECT count FROM ({found}) found (kind, name) WHERE kind = 'alerts' AND name IS NULL)")
    query = f"WITH sagdb_matched AS MATERIALIZED (SELECT * FROM ({matched}) flagged WHERE problem IS NULL)"
    return list(value(conn, f"{query} SELECT ARRAY[{', '.join(counts)}]"))


def survey(conn: Connection, screen: Screen, source: Source, origin: str) -> Survey:
    behind = [(rule, columns) for rule in screen.config.rules if (columns := compared_columns(screen, rule))]
    try:
        with conn.transaction(force_rollback=True):
            found = conn.execute(screen.render("survey", source, behind=behind)).fetchall()
            unexempted, *left = _exempted(conn, screen, source) if screen.config.exemptions else [0]
    except (psycopg.DataError, errors.CardinalityViolation, errors.RaiseException) as error:
        raise _blame(conn, screen, source, origin, error) from None
    result = Survey(origin, Counter({name: count for kind, name, count, _ in found if kind == "alerts"}))
    for kind, problem, count, sample in sorted(found, key=lambda line: (line[1] or "", -line[2])):
        if kind == "unresolved":
            result.remarks.append(f"unresolved in {origin}, and so not screened: {count} with an {problem}, "
                                  f"such as {_listed(sample)}")  # fmt: skip
        elif kind == "notices" and result.alerts[None]:
            result.remarks.append(
                f"notices that {origin} would have given: {count} to {sample[0]} people for the last 7 days, and up "
                f"to {sample[1]} in its busiest cycle, of at most {screen.config.cycle.max_notices} (max_notices); "
                "none is sent for these rows"
            )
    for rule, columns in behind:
        values = [f"{_listed(sample)} ({count})" for *key, count, sample in found if key == ["value", rule.name]]
        if values:
            names = ", ".join(columns).replace('"', "")
            result.remarks.append(f"behind most alerts of {rule.name} in {origin} ({names}): {'; '.join(values)}")
    if result.alerts[None] and (screen.config.cycle.quiet or screen.config.cycle.cleared):
        result.remarks.append(f"the counts for {origin} include alerts that cycle.quiet or cleared would hold back")
    for exemption, count in zip(screen.config.exemptions, left, strict=True):
        if unexempted:
            removed = f"{unexempted - count} of the {unexempted} alerts in {origin}"
            share = percent(1 - count / unexempted)
            result.remarks.append(f"the exemption {exemption.name}, by itself, removes {removed} ({share})")
    return result


def _bounded(conn: Connection, oid: int, table: str, columns: Iterable[object], origin: str) -> tuple[str, list[str]]:
    """The table, or if it is large a sample of it with a remark that says so."""
    with contextlib.suppress(Unchecked):
        sample = Sampler(conn, 20).sample(oid, table, columns, _MOST_ROWS // 5)
        if sample.rows > _MOST_ROWS:
            remark = f"the counts for {origin} are of at most {_MOST_ROWS // 5:,} rows, {sample.scope}"
            return sample.relation, [f"{remark}, and are not scaled up"]
    return table, []


def survey_logged(conn: Connection, screen: Screen) -> Survey:
    oid = value(conn, "SELECT 'sagdb.access'::regclass::oid")
    relation, remarks = _bounded(conn, oid, "sagdb.access", ["*"], "the log")
    result = survey(conn, screen, replace(STORED_ACCESSES, origin=f"{relation} logged"), "the log")
    result.remarks[:0] = remarks
    return result


def survey_watched(conn: Connection, screen: Screen, watch: BoundWatch) -> Survey:
    label = watch.table.label
    query = """SELECT bool_and(has_column_privilege(%s::oid, name, 'SELECT')) AND has_schema_privilege(%s, 'USAGE')
               FROM unnest(%s::text[]) name"""
    if not value(conn, query, [watch.table.oid, watch.table.schema, [column.name for column in watch.columns]]):
        role = value(conn, "SELECT quote_ident(current_user)")
        remark = (
            f"the rows of {label} are not counted, as this role may not read them: GRANT SELECT ON {label} TO {role}"
        )
        return Survey(label, remarks=[remark], counted=False)
    relation, remarks = _bounded(conn, watch.table.oid, str(watch.table), watch.columns, label)
    result = survey(conn, screen, watch.existing_rows(relation), label)
    result.remarks[:0] = remarks
    if is_hidden(conn, watch.table.oid):
        result.remarks.append(f"only the rows of {label} that its policies show to this role are counted")
    if watch.at is None and result.alerts[None]:
        result.remarks.append(f"{watch.path}.at is not set, so all rows of {label} count as one cycle's, of no time")
    return result
