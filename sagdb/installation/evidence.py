"""What the host's rows say about a configuration's watches, protected tables and exemptions.

Only the remarks may hold a name or a key, and only a dry run prints those.
"""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import psycopg

from sagdb import words
from sagdb.compiler.expressions import as_text, as_texts
from sagdb.compiler.host import Table, identifier
from sagdb.compiler.protects import BoundProtect
from sagdb.compiler.reading import BoundWatch
from sagdb.compiler.rendering import condition
from sagdb.compiler.rules import STORED_ACCESSES, BoundParty, Screen
from sagdb.config import Rule
from sagdb.db.connection import Connection, column
from sagdb.installation import inspection
from sagdb.installation.cancelling import cancels
from sagdb.installation.cautions import Caution
from sagdb.installation.description import Description
from sagdb.installation.grouping import grouped, some
from sagdb.installation.links import changers, columns_read
from sagdb.installation.sampling import Sample, Sampler, Unchecked

# The rows that are sampled from all watches together, as many from all protected tables, and the seconds for both.
_BRIEFLY, _IN_FULL = (3_000, 2), (100_000, 30)
# With fewer accesses than this, it may be chance that an exemption holds for all.
_TELLING = 10

_OPEN_TABLES = """
    WITH RECURSIVE led (relation) AS (
        SELECT unnest(%(subjects)s::oid[])
        UNION
        SELECT attrelid FROM pg_attribute WHERE attname = %(key)s AND attrelid <> ALL (%(actors)s::oid[])
          -- A table's own key only happens to have that name, unless the name says whose it is.
          AND (%(telling)s OR NOT EXISTS (SELECT FROM pg_constraint
                                          WHERE conrelid = attrelid AND contype = 'p' AND conkey = ARRAY[attnum]))
        UNION
        -- A table that points at one of them, or whose rows each belong to the one row that points at them.
        SELECT other FROM led JOIN pg_constraint k ON k.contype = 'f' AND relation IN (k.confrelid, k.conrelid),
             LATERAL (SELECT CASE relation WHEN k.confrelid THEN k.conrelid ELSE k.confrelid END AS other) far
        WHERE other <> ALL (%(actors)s::oid[]) AND (relation = k.confrelid OR EXISTS (
            SELECT FROM pg_constraint u
            WHERE u.conrelid = relation AND u.contype IN ('p', 'u') AND u.conkey = k.conkey)))
    SELECT sagdb.label(c.oid) FROM (TABLE led UNION SELECT unnest(%(owned)s::oid[])) found
    JOIN pg_class c ON c.oid = relation
    WHERE c.relkind IN ('r', 'p') AND NOT c.relispartition AND c.relpersistence <> 't'
      AND c.relnamespace <> 'sagdb'::regnamespace
      AND c.oid NOT IN (SELECT sagdb.family(root) FROM unnest(%(protected)s::oid[]) root) ORDER BY 1"""


@dataclass
class Evidence:
    faults: list[Caution] = field(default_factory=list)
    """Where sagdb is sure to be blind."""
    cautions: list[Caution] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)


def _share(part: int, whole: int) -> str:
    return f"{part:,} of {whole:,} ({words.percent(part / whole)})"


def _name(party: BoundParty, key: str) -> str:
    shown = ", ".join(map(as_text, party.display)) or "NULL"
    return f"""(SELECT left(concat_ws(' ', {shown}), 80) FROM {party.table}
                WHERE {party.key} = {party.key.typed(key)} LIMIT 1)"""


def _sentences(sampler: Sampler, screen: Screen, watch: BoundWatch, sample: Sample) -> Iterator[str]:
    """The latest accesses of the sample; without a time, the last ones."""
    recent = f"""SELECT actor AS sagdb_actor, subject AS sagdb_subject, at, action, row_number() OVER () AS place
                 FROM ({screen.accesses(watch.existing_rows(sample.relation))}) access
                 ORDER BY at DESC NULLS LAST, place DESC LIMIT 3"""
    for found in sampler.rows(
        f"""SELECT left(sagdb_actor, 80) AS actor, left(sagdb_subject, 80) AS subject, left(action, 80) AS action,
                   to_char(at, 'YYYY-MM-DD "at" HH24:MI') AS at, {_name(screen.actors, "sagdb_actor")} AS actor_name,
                   {_name(screen.subjects, "sagdb_subject")} AS subject_name FROM ({recent}) recent"""
    ):
        actor, subject = (
            found[f"{role}_name"] or f"{'unknown ' * (found[f'{role}_name'] is None)}{role} {found[role] or 'NULL'}"
            for role in ("actor", "subject")
        )
        when = f" on {found['at']}" if found["at"] else ""
        yield f"  {actor} opened {subject}'s record{when}" + (f" ({found['action']})" if watch.action else "")
    if not (screen.actors.display and screen.subjects.display):
        yield "  (for names in place of keys, set display under [actors] and [subjects])"


def _counts(sampler: Sampler, screen: Screen, watch: BoundWatch, sample: Sample) -> list[int]:
    """The accesses: all, resolved, matching a rule, alerting, and then those that each exemption leaves."""
    config, drawn = screen.config, replace(STORED_ACCESSES, origin="sagdb_drawn")
    always = (replace(config.rules[0], when="true"),)
    trials = [(always, ()), (config.rules, ()), (config.rules, config.exemptions)]
    trials += [(always, (exemption,)) for exemption in config.exemptions]
    queries = (
        replace(screen, config=replace(config, rules=r, exemptions=e)).render("flagged", drawn) for r, e in trials
    )
    counts = ", ".join(f"(SELECT count(*) FROM ({query}) flagged WHERE problem IS NULL)" for query in queries)
    (found,) = sampler.rows(
        f"""WITH sagdb_drawn AS MATERIALIZED ({screen.accesses(watch.existing_rows(sample.relation))})
            SELECT ARRAY[(SELECT count(*) FROM sagdb_drawn), {counts}] AS counts"""
    )
    return list(found["counts"])


def _watched_rows(
    shown: Evidence, sampler: Sampler, screen: Screen, watch: BoundWatch, most: int, named: set[str]
) -> Sample:
    """`named` are the exemptions that have been reported for this watch already."""
    sample = sampler.sample(watch.table.oid, str(watch.table), watch.columns, most)
    total, resolved, matched, alerting, *left = _counts(sampler, screen, watch, sample)
    where = f"{watch.path} on {watch.table.label}"
    if not total:
        shown.remarks.append(f"{where} finds no access to judge it by ({sample.scope})")
        return sample
    shown.remarks.append(
        f"{where}: {_share(resolved, total)} accesses resolve, {_share(alerting, total)} alert, and "
        f"{_share(max(0, matched - alerting), total)} match a rule but are exempt ({sample.scope})"
    )
    if 2 * resolved < total:
        detail = f"{where}: {_share(total - resolved, total)} accesses have no known actor or subject ({sample.scope})"
        shown.cautions.append(Caution("triggers", detail, "check its actor and subject with `sagdb apply --dry-run`"))
    covering = [e.path for e, count in zip(screen.config.exemptions, left, strict=True) if not count]
    if not named and ((covering and resolved >= _TELLING) or (matched >= _TELLING and not alerting)):
        by = some(covering or [exemption.path for exemption in screen.config.exemptions])
        detail = f"{where} may be cancelled by {by}: none of {resolved:,} accesses could alert ({sample.scope})"
        shown.cautions.append(Caution("rules", detail, "check that a snooper would not be exempt too"))
    return sample


def _overlaps(
    shown: Evidence, conn: Connection, screen: Screen, watch: BoundWatch, exemption: Rule, tables: list[Table]
) -> bool:
    where = f"{watch.path} on {watch.table.label}"
    query = "SELECT sagdb.family(%(oid)s::oid) UNION SELECT relid::oid FROM pg_partition_ancestors(%(oid)s::oid)"
    family = column(conn, query, {"oid": watch.table.oid}) if watch.table.inherits else [watch.table.oid]
    reads = any(table.oid in family for table in tables)
    mend = "remove one of the two, or base the exemption on rows that the access itself does not write"
    if (reads or not tables) and cancels(conn, screen, exemption, watch):
        detail = f"{exemption.path} cancels {where}: every row is exempt, so none can ever alert"
        shown.faults.append(Caution("rules", detail, mend))
        return True
    if reads:
        detail = f"{exemption.path} may cancel {where}: it reads that table, so an access can exempt itself"
        shown.cautions.append(Caution("rules", detail, mend))
    return reads


def _writers(
    shown: Evidence, conn: Connection, screen: Screen, exemption: Rule, read: list[tuple[Table, list[str]]]
) -> None:
    holders = "SELECT quote_ident(rolname) FROM pg_roles WHERE oid IN (SELECT sagdb.roles_holding(%s)) ORDER BY 1"
    parties, said = (screen.actors.table.oid, screen.subjects.table.oid), len(shown.remarks)
    for kind in ("user", "app"):
        roles, found = column(conn, holders, [[kind]]), dict[str, list[str]]()
        for table, names in read:
            found |= changers(conn, table, names, roles, "UPDATE" if table.oid in parties else "INSERT, UPDATE")
        if not found:
            continue
        detail = (
            f"{some(sorted(set().union(*found.values())))} can write {some(list(found))}, which {exemption.path} reads"
        )
        if kind == "user":
            shown.remarks.append(detail := f"{detail}, so actors can exempt themselves")
            shown.cautions.append(Caution("rules", detail, "take that right from them, or remove the exemption"))
        else:
            shown.remarks.append(f"{detail}, so actors can exempt themselves if the application lets them")
    if said == len(shown.remarks) and (labels := [table.label for table, _ in read]):
        shown.remarks.append(
            f"no role that holds app or user can write what {exemption.path} reads in {some(labels)}; "
            "other roles were not checked"
        )


def _read_by(conn: Connection, screen: Screen, exemption: Rule) -> list[tuple[Table, list[str]]]:
    try:
        read = columns_read(conn, f"SELECT {condition(exemption.when)} FROM {screen.origin}")
    except (psycopg.ProgrammingError, psycopg.DataError):
        # An exemption that cannot be planned is reported by itself.
        return []
    return [(table, names) for table, names in read if names]


def _protected_rows(shown: Evidence, sampler: Sampler, screen: Screen, protect: BoundProtect, most: int) -> list[str]:
    """Returns its remark instead of adding it if there is nothing amiss, so that those can be grouped."""
    table, subjects = protect.table, screen.subjects
    if table.forces_security and not protect.frees_owner and inspection.hides_rows(sampler.conn, table.oid):
        raise Unchecked("its policies hide them from this role")
    assert protect.subject
    sample = sampler.sample(table.oid, str(table), protect.columns, most)
    (found,) = sampler.rows(
        f"""SELECT count(*) AS total, count(*) FILTER (WHERE coalesce(cardinality(keys), 0) = 0 OR EXISTS (
                SELECT FROM unnest(keys) sought (key) WHERE (
                    SELECT true FROM {subjects.table} subject
                    WHERE subject.{subjects.key} = {subjects.key.typed("sought.key")} LIMIT 1) IS NULL)) AS lost
            FROM (SELECT {as_texts(protect.subject)} AS keys
                  FROM {sample.relation} AS {identifier(table.name)} OFFSET 0) drawn"""
    )
    if not found["total"]:
        return [f"{table.label} has no rows to judge {protect.path} by"]
    detail = (
        f"{_share(found['lost'], found['total'])} rows of {table.label} lead to no subject, and so are hidden from "
        f"everybody ({sample.scope})"
    )
    if not found["lost"]:
        return [detail]
    shown.remarks.append(detail)
    if 2 * found["lost"] > found["total"]:
        shown.cautions.append(Caution("protection", detail, f"check {protect.path}.subject, or leave the table open"))
    return []


def _owned_tables(sampler: Sampler, table: int) -> Iterator[int]:
    """Those that this table points at with mostly different keys: a patient's address, but not her country."""
    query = """SELECT confrelid, sagdb.label(conrelid), attname FROM pg_constraint
               JOIN pg_attribute ON attrelid = conrelid AND attnum = conkey[1] WHERE conrelid = %s AND contype = 'f'"""
    for other, label, name in sampler.conn.execute(query, [table]).fetchall():
        first = f"(SELECT {identifier(name)} AS key FROM {label} LIMIT 10000) first"
        with contextlib.suppress(Unchecked):
            if sampler.rows(f"SELECT 2 * count(DISTINCT key) > count(key) AS own FROM {first}")[0]["own"]:
                yield other


def _open_tables(conn: Connection, description: Description) -> list[str]:
    """By foreign keys, and by a column that is named as the subjects' key is."""

    def beneath(party: BoundParty) -> list[int]:
        read = columns_read(conn, f"SELECT party.{party.key} FROM {party.table} party, generate_series(1, 2)")
        return [table.oid for table, names in read if names]

    screen = description.screen
    key, subjects = screen.subjects.key.name, screen.subjects.table.name
    roots, actors, sampler = beneath(screen.subjects), beneath(screen.actors), Sampler(conn, 4)
    given = {
        "subjects": roots,
        "actors": actors,
        "owned": [oid for root in roots for oid in _owned_tables(sampler, root) if oid not in actors],
        "key": f"{subjects.removesuffix('s')}_{key}" if key.lower() in ("id", "uuid", "key") else key,
        "telling": len(key) > 4,
        "protected": [protect.table.oid for protect in description.protects],
    }
    return column(conn, _OPEN_TABLES, given)


def evidence(conn: Connection, description: Description, *, in_full: bool = False) -> Evidence:
    """Call it in a transaction that is under the rules' settings. `in_full` samples more, and shows rows."""
    shown, screen = Evidence(), description.screen
    read = {exemption.name: _read_by(conn, screen, exemption) for exemption in screen.config.exemptions}
    most, seconds = _IN_FULL if in_full else _BRIEFLY
    sampler, unchecked = Sampler(conn, seconds), dict[tuple[str, str], list[str]]()
    for watch in description.watches:
        named = {
            exemption.name
            for exemption in screen.config.exemptions
            if _overlaps(shown, conn, screen, watch, exemption, [table for table, _ in read[exemption.name]])
        }
        try:
            sample = _watched_rows(shown, sampler, screen, watch, max(100, most // len(description.watches)), named)
            shown.remarks += _sentences(sampler, screen, watch, sample) if in_full and sample.rows else []
        except Unchecked as why:
            unchecked.setdefault(("triggers", str(why)), []).append(watch.table.label)
    for exemption in screen.config.exemptions:
        _writers(shown, conn, screen, exemption, read[exemption.name])
    sound = []
    for protect in description.protects:
        try:
            sound += _protected_rows(shown, sampler, screen, protect, max(100, most // len(description.protects)))
        except Unchecked as why:
            unchecked.setdefault(("protection", str(why)), []).append(protect.table.label)
    shown.remarks += [sound[place] + more for place, more in grouped(sound)]
    for (area, cause), labels in unchecked.items():
        detail = f"the rows of {some(labels)} were not sampled, as {cause}"
        shown.cautions.append(Caution(area, detail, "try `sagdb apply --dry-run`, as a role that may read them all"))
    if in_full and (labels := _open_tables(conn, description)):
        shown.remarks.append(f"tables that lead to a subject and stay open ({len(labels)}): {', '.join(labels)}")
    return shown
