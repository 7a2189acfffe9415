"""The rules that the parties' columns allow, and their types."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from sagdb.config.payoffs import SEVERITIES
from sagdb.discovery import traits, words
from sagdb.discovery.joins import Join, follow
from sagdb.discovery.links import Schema
from sagdb.discovery.parties import Party
from sagdb.discovery.places import Cell
from sagdb.discovery.probe import Probe
from sagdb.discovery.traits import Trait
from sagdb.errors import SagdbError

MILES = 0.5
_PERSONS = words.PEOPLE | {"identity", "demographic", "profile"}
EXPLANATIONS = {
    "same_last_name": "The user and the patient share a last name.",
    "coworker": "The patient works in the user's department.",
    "neighbour": "The user and the patient live within half a mile of each other.",
    "same_address": "The user and the patient have the same address.",
    "vip": "The patient is marked as a person of public interest.",
    "own_record": "The user opened their own record.",
}


@dataclass(frozen=True)
class Type:
    name: str
    rules: tuple[str, ...]
    severity: str

    @property
    def gravity(self) -> tuple[float, int]:
        """The gravest sorts first, as in screening."""
        return SEVERITIES[self.severity][1], -len(self.rules)


# The paper's seven types, each with the severity nearest to its payoffs, and the two other ready rules.
TYPES = (
    Type("same_last_name", ("same_last_name",), "low"),
    Type("coworker", ("coworker",), "medium"),
    Type("neighbour", ("neighbour",), "medium"),
    Type("same_address", ("same_address",), "high"),
    Type("name_and_neighbour", ("same_last_name", "neighbour"), "high"),
    Type("name_and_address", ("same_last_name", "same_address"), "critical"),
    Type("household", ("same_last_name", "same_address", "neighbour"), "critical"),
    Type("vip", ("vip",), "critical"),
    Type("own_record", ("own_record",), "low"),
)


@dataclass
class Rule:
    name: str
    when: str
    actor: Trait | None
    subject: Trait
    remarks: list[str] = field(default_factory=list)
    objection: str = ""
    """Why it is written commented out."""


def _compare(name: str, actor: Trait, subject: Trait) -> Rule:
    (a, *more_a), (s, *more_s) = actor.parts, subject.parts
    remarks = []
    if name == "same_last_name":
        tests = [f"sagdb.same_name({a}, {s})"]
    elif name == "neighbour":
        tests = [f"sagdb.miles_between({', '.join(actor.parts + subject.parts)}) <= {MILES}"]
    elif name == "same_address":
        tests = [f"sagdb.same_address({a}, {s})"]
        if more_a and more_s:
            # A missing code, or one with and one without its extension, must not hide a match.
            zips = (f"nullif(left(upper(replace({code}, ' ', '')), 5), '')" for code in (more_a[0], more_s[0]))
            tests.append(f"({' = '.join(zips)}) is not false")
            remarks.append("Postal codes must start alike where both are known.")
    else:
        tests = [f"nullif({a}, '') = {s}"]
    return Rule(name, (actor.join + subject.join).exists(*tests), actor, subject, remarks)


def _is_code(cell: Cell) -> bool:
    return cell.kind != "text" or bool(cell.column and words.KEYS & set(words.words(cell.column.name)))


_Kind = Callable[[Probe, Party], Iterator[Trait]]
# For each rule: what it needs, and the ways to find that. Both parties must have it in the same way.
_NEEDS: dict[str, tuple[str, list[tuple[str, _Kind]]]] = {
    "same_last_name": ("last name", [("same_last_name", traits.last_names)]),
    "coworker": (
        "department",
        [("", traits.codes("department", _is_code)), ("", traits.codes("department", lambda c: not _is_code(c)))],
    ),
    "neighbour": ("latitude and longitude", [("neighbour", traits.coordinates)]),
    "same_address": ("address", [("same_address", traits.addresses), ("", traits.codes("address_id", _is_code))]),
}


def _identities(schema: Schema, actors: Party, subjects: Party) -> Iterator[tuple[str, Party, Trait, Party, Trait]]:
    """Links that say which actor is which subject. Each comes with the party that holds it."""
    for holder, other, marks in ((actors, subjects, words.PATIENTS), (subjects, actors, words.USERS)):
        for link in schema.links(holder.relation):
            stem = set(words.stem(link.column.name))
            if (
                link.readable
                and link.target is other.relation
                and stem & marks
                and stem <= marks | {"own", "self", "linked", "as"}
            ):
                if other is actors and not (
                    link.column.unique or schema.probe.values(holder.relation, link.column.name)
                ):
                    continue
                key = link.pairs[-1][1]
                near = Trait(Join(), (f"{holder.alias}.{link.column.sql}::text",), str(link))
                far = Trait(Join(), (f"{other.alias}.{key.sql}::text",), f"{key.sql} of {other.relation.bare}")
                yield " and ".join(follow(link, holder.alias, other.alias).conditions), holder, near, other, far


def _own_records(schema: Schema, actors: Party, subjects: Party) -> Iterator[Rule]:
    for when, holder, near, other, far in _identities(schema, actors, subjects):
        found = {p.alias: traits.sampled(schema.probe, p, t) for p, t in ((holder, near), (other, far))}
        yield Rule("own_record", when, found["actor"], found["subject"])
    rules = []
    for mine in actors.places:
        for theirs in subjects.places:
            shared = mine.relation is theirs.relation and _PERSONS & set(words.core(mine.relation.name))
            if shared and (keys := [c for c in mine.relation.readable if c.primary and c.unique]):
                a, s = (
                    Trait(p.join, (f"{p.alias}.{keys[0].sql}::text",), p.describe(Cell(keys[0].sql, "")))
                    for p in (mine, theirs)
                )
                when = (a.join + s.join).exists(f"{mine.alias}.{keys[0].sql} = {theirs.alias}.{keys[0].sql}")
                a, s = traits.sampled(schema.probe, actors, a), traits.sampled(schema.probe, subjects, s)
                reached = sum(len({row[0] for row in trait.rows or []}) for trait in (a, s))
                rules.append((reached, Rule("own_record", when, a, s)))
    # The table that most people reach comes first. Places are listed nearest first, which settles a tie.
    yield from (rule for _, rule in sorted(rules, key=lambda entry: -entry[0]))


def _two_people(link: Rule, rules: list[Rule]) -> str | None:
    """What shows that a link between the parties means "reported by" or "looked after by", and not "is"."""
    sides = [{(row[0], row[1]) for row in trait.rows or []} for trait in (link.actor, link.subject) if trait]
    actor_of, subject_of = ({value: key for key, value in side} for side in sides)
    common = actor_of.keys() & subject_of.keys()
    if any(sum(value in common for _, value in side) > 1.1 * len(common) for side in sides):
        return "is not one-to-one"
    for rule in (rule for rule in rules if rule.name == "same_last_name" and rule.actor):
        ours, theirs = ({r[0]: words.fold(r[1]) for r in t.rows or []} for t in (rule.actor, rule.subject) if t)
        pairs = [(ours.get(actor_of[value]), theirs.get(subject_of[value])) for value in common]
        alike = [bool(set(a) & set(s)) for a, s in pairs if a and s]
        if len(alike) >= 3 and 2 * sum(alike) < len(alike):
            return "joins people of different last names"
    return None


def _judge(rule: Rule) -> Rule:
    """Add to a rule what the sampled values say for and against it."""
    sides = [(name, trait) for name, trait in (("actors", rule.actor), ("subjects", rule.subject)) if trait]
    said = []
    for name, trait in sides:
        said += [f"For the {name}: {trait.source}.", *trait.assumptions]
        if trait.rows is None or not trait.people:
            said.append(f"No {name} could be sampled, so this rests on names and types alone.")
        elif trait.empty:
            rule.objection = f"it is NULL or blank for all the sampled {name}, so the rule would match nothing"
        elif trait.constant:
            said.append(f"Caution: it is a constant in the sample of the {name}.")
        if rule.name == "neighbour" and sum(abs(row[1]) > 90 for row in trait.rows or []) > trait.people / 2:
            rule.objection = f"the sampled latitudes of the {name} are not in degrees"
    if all(trait.constant for _, trait in sides):
        values = {trait.rows[0][1] for _, trait in sides if trait.rows}
        if len(values) == 1 and values != {False}:
            rule.objection = "it is one constant in the whole sample, so the rule would match every access"
    rule.remarks[:0] = said
    return rule


def find_rules(schema: Schema, actors: Party, subjects: Party) -> tuple[list[Rule], list[str]]:
    """The rules, and a sentence for each ready rule that is not possible."""
    probe, found, missing = schema.probe, [], []
    for name, (needed, ways) in _NEEDS.items():
        sides = [(way, traits.best(probe, actors, kind), traits.best(probe, subjects, kind)) for way, kind in ways]
        possible = [_judge(_compare(way, actor, subject)) for way, actor, subject in sides if actor and subject]
        if possible:
            found.append(min(possible, key=lambda rule: bool(rule.objection)))
            found[-1].name = name
        else:
            lacking = [who for n, who in ((1, "the actors"), (2, "the subjects")) if not any(s[n] for s in sides)]
            missing.append(f"{name}: found no {needed} for {' or '.join(lacking) or 'both in a like form'}")
    if vip := traits.best(probe, subjects, traits.vips):
        found.append(_judge(Rule("vip", vip.join.exists(vip.parts[0]), None, vip)))
    else:
        missing.append("vip: found no such mark on the subjects")
    links = [(link, _two_people(link, found)) for link in _own_records(schema, actors, subjects)]
    if own := [link for link, flaw in links if not flaw]:
        found.append(_judge(own[0]))
    else:
        flaws = "".join(f"; the link {link.when} {flaw}" for link, flaw in links[:1])
        missing.append(f"own_record: found nothing that says which actor is which subject{flaws}")
    for rule in found:
        if rule.name == "coworker":
            rule.remarks.append(
                "It assumes that a subject's department is where they work, not where they are treated."
            )
    if all(rule.objection for rule in found):
        causes = "; ".join([*(f"{rule.name}: {rule.objection}" for rule in found), *missing])
        raise SagdbError(
            f"no rule is possible between {actors.relation.sql} and {subjects.relation.sql} ({causes}); name other "
            "tables or views with --actors and --subjects, or run `sagdb init` and write a rule of your own"
        )
    return found, missing


def types_of(rules: list[Rule]) -> list[Type]:
    names = {rule.name for rule in rules}
    return [kind for kind in TYPES if names.issuperset(kind.rules)]
