"""From a live database to the text of a configuration."""

from dataclasses import dataclass

from sagdb.db.connection import Connection
from sagdb.discovery.catalog import read_catalog
from sagdb.discovery.entries import Entries
from sagdb.discovery.links import Schema
from sagdb.discovery.pair import Pair, find_pair
from sagdb.discovery.parties import choose
from sagdb.discovery.people import index_advice, party_block
from sagdb.discovery.probe import Limits, Probe
from sagdb.discovery.rules import EXPLANATIONS, Rule, Type, find_rules, types_of
from sagdb.discovery.times import zone_of
from sagdb.discovery.writing import Block, listed
from sagdb.errors import SagdbError

POLICY = "targeted"
EVEN_SHARE = 0.2
BUDGET = 10

HOW_TO_READ = (
    "A line that starts with two number signs is prose. A line that starts with one is a setting that is switched "
    "off: remove the sign and the space after it to switch it on."
)
_INTRODUCTION = [
    "sagdb's configuration, written by `sagdb init --discover` from the catalog and a sample of the rows. It applies "
    "as it stands, for the role that discovered it. Read the reasons, since they rest on names and samples.",
    "",
    HOW_TO_READ,
]
_WHY_POLICY = (
    "How warnings and audits are chosen. This policy plans for snoopers who each want one particular record, and "
    "whose gains can only be guessed. `sagdb solve` shows its plan in words, and how it fares if the guesses are wrong."
)
_WHY_EVEN_SHARE = (
    "The share of the budget that is spread evenly, so that every alert has a chance of an audit. Without it, the "
    "policy may give up on a frequent, mild type, and a snooper would be safe there."
)
RULES_ARE = "A rule is an SQL condition over `actor` and `subject`. A type is a set of rules with a severity."
_EXEMPTIONS = "EXEMPTIONS. An access that an exemption explains is logged and raises no alert."
_WATCHES = "WATCHES. A trigger screens each row that is written to the table. These accesses cannot be warned."
_PROTECTS = (
    "PROTECTED TABLES. Their rows are hidden until a request for their subject has been allowed, so switch one on "
    "only when the application asks the gate."
)


@dataclass(frozen=True)
class Draft:
    text: str
    summary: str
    warnings: list[str]
    installed: bool
    """Whether the database has the schema sagdb."""
    pair: Pair | None
    """An actor and a subject who match a rule. Their keys are the host's data, so they stay out of `text`."""


def discover(
    conn: Connection,
    actors: str | None = None,
    subjects: str | None = None,
    limits: Limits | None = None,
    everything: bool = False,
) -> Draft:
    """With `everything`, the text has each block that was found, and not just the best few of each kind."""
    with conn.transaction(force_rollback=True):
        conn.execute("SET TRANSACTION READ ONLY")
        zone = zone_of(conn)
        conn.execute(
            "SET LOCAL search_path = pg_catalog, public; SET LOCAL jit = off; SET LOCAL row_security = on; "
            "SET LOCAL statement_timeout = '30s'; SET LOCAL lock_timeout = '2s'"
        )
        probe = Probe(conn, limits or Limits())
        schema = Schema(read_catalog(conn), probe)
        try:
            return _draft(schema, actors, subjects, zone, everything)
        except SagdbError as error:
            raise SagdbError("; ".join([str(error), *_unread(schema)])) from None


def cycle_block(budget: float, zone: str, why_zone: str) -> Block:
    cycle = Block("[cycle]")
    cycle.set("budget", budget, "How many alerts your auditors can look into each day. No table tells; put in yours.")
    cycle.set("timezone", zone, why_zone).set("policy", POLICY, _WHY_POLICY)
    return cycle.set("even_share", EVEN_SHARE, _WHY_EVEN_SHARE)


def _unread(schema: Schema) -> list[str]:
    unread = {
        "this role lacks the privilege": [r.sql for r in schema.relations if len(r.readable) < len(r.columns)],
        "row-level security hides rows from this role": [r.sql for r in schema.relations if r.filtered],
        "a foreign table is read only when it is named": [r.sql for r in schema.relations if r.kind == "f"],
    }
    for cause, names in schema.probe.unread.items():
        unread[cause] = list(dict.fromkeys(unread.get(cause, []) + names))
    return [f"not read in full, because {cause}: {listed(names)}" for cause, names in unread.items() if names]


def _draft(schema: Schema, actors: str | None, subjects: str | None, zone: tuple[str, str], everything: bool) -> Draft:
    parties = choose(schema, actors, subjects)
    people = [party_block(schema, party) for party in parties]
    rules, missing = find_rules(schema, *parties)
    for rule in rules:
        lookups = [lookup for trait in (rule.actor, rule.subject) if trait for lookup in trait.join.lookups]
        if indexes := [advice for lookup in dict.fromkeys(lookups) if (advice := index_advice(schema.probe, *lookup))]:
            rule.remarks += ["It looks rows up for each access, and will be slow until you run:", *indexes]
    active = [rule for rule in rules if not rule.objection]
    pair = find_pair(schema.probe, *parties, active)
    entries = Entries(schema, *parties, everything)
    groups = {_EXEMPTIONS: entries.exemptions(), _WATCHES: entries.watches(), _PROTECTS: entries.protects()}
    unread = [f"{text[0].upper()}{text[1:]}." for text in _unread(schema)]

    cycle = cycle_block(BUDGET, *zone)
    blocks = [Block("", _INTRODUCTION + ([""] if unread else []) + unread), cycle, *people, Block("", [RULES_ARE])]
    blocks += _rules_and_types(rules, pair)
    if missing:
        blocks.append(Block("", ["Ready rules that were left out:", *(f"  {text}." for text in missing)]))
    for title, group in groups.items():
        blocks += [Block("", [title]), *group]

    exemptions, watches, protects = (sum(bool(block.header) for block in group) for group in groups.values())
    summary = (
        f"The actors are {parties[0].relation.sql}, and the subjects {parties[1].relation.sql}. "
        f"Rules: {', '.join(rule.name for rule in active)}. "
        f"Commented out, for you to choose from: {watches} to watch, {protects} to protect, {exemptions} to exempt."
    )
    doubts = [f"The rule {rule.name} is commented out: {rule.objection}." for rule in rules if rule.objection]
    installed = schema.probe.conn.execute("SELECT FROM pg_namespace WHERE nspname = 'sagdb'").rowcount > 0
    return Draft("\n".join(map(str, blocks)), summary, unread + doubts, installed, pair)


def type_block(kind: Type, *, off: bool = False) -> Block:
    ours = kind.name in ("vip", "own_record")
    reason = "The paper has no such type; this is a suggestion." if ours else "The nearest to the paper's payoffs."
    return Block(f"[types.{kind.name}]", off=off).set("rules", list(kind.rules)).set("severity", kind.severity, reason)


def _rules_and_types(rules: list[Rule], pair: Pair | None) -> list[Block]:
    blocks = []
    for rule in rules:
        off = bool(rule.objection)
        remarks = [*rule.remarks, *([f"Switched off with its type, because {rule.objection}."] if off else [])]
        block = Block(f"[rules.{rule.name}]", remarks, off).set("when", rule.when)
        block.set("explain", EXPLANATIONS[rule.name])
        # A rule that is switched off and its type are one block, since neither applies without the other.
        blocks.append(block.followed_by(type_block(types_of([rule])[0], off=True)) if off else block)
    types = types_of([rule for rule in rules if not rule.objection])
    shown = pair.type if pair else min(types, key=lambda kind: kind.gravity)
    for kind in types:
        blocks.append(type_block(kind))
        if kind == shown:
            why = "the gravest type that a sampled pair has" if pair else "the gravest type; no sampled pair has any"
            undo = "Delete this line once you have, and sagdb warns only when that pays."
            blocks[-1].set("warn", "always", f"So that you see a first warning at once. This is {why}. {undo}")
    return blocks
