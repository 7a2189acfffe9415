"""Every way of screening finds what a plain query finds, on seeded random hosts and rules.

Where a key has several rows, an access's rules are the union over all pairs of an actor row and a subject row,
and the access is exempt if any such pair matches an exemption.
"""

import csv
import io
import random
from collections import Counter
from datetime import timedelta
from typing import NamedTuple
from uuid import UUID

import pytest

from tests.support import MORNING, PAYOFFS, merged, toml

CASES, QUICK_CASES = 36, 6
KEYS, ACCESSES, PARTS = 9, 120, 3
LAYOUTS = ("plain", "partitioned", "inherited", "routed")

# Each type's ways to spell its nth key. The tables of actors and subjects hold the first.
SPELLINGS = {
    "integer": lambda n: [f"{n}", f"00{n}"],
    "bigint": lambda n: [f"{2**40 + n}", f"0{2**40 + n}"],
    "numeric": lambda n: [f"{n / 2}", f"{n / 2}00"],
    "text": lambda n: [("0{}", "{}", "O'Ü {}")[n % 3].format(n // 3)],
    "char(6)": lambda n: [f"k{n}", f"k{n}  "],
    "uuid": lambda n: [str(UUID(int=0xABC << 100 | n)), UUID(int=0xABC << 100 | n).hex.upper()],
}
RULES = (
    "sagdb.same_name(actor.name, subject.name)",
    "actor.ward = subject.ward",
    "subject.flag",
    "actor.flag AND subject.ward > 2",
    "actor.ward < subject.ward AND actor.name <> subject.name",
    "subject.name IS NULL OR actor.ward IS NULL",
    "access.action = 'print' AND NOT subject.flag",
    "EXISTS (SELECT FROM ward w WHERE w.ward = subject.ward AND w.head = actor.name)",
)
EXEMPTIONS = (
    "actor.ward = 1 AND subject.ward = 1",
    "actor.flag AND subject.flag",
    "actor.name = 'Diaz' AND access.action = 'read'",
    "subject.name = (SELECT head FROM ward w WHERE w.ward = actor.ward) AND actor.flag",
)
FILTERS = (None, None, "kept", "log.n % 5 <> 0", "n % 6 IN (SELECT ward FROM ward)")
_ALIKE = ("{}", "{}", "{}::text", "(SELECT p.{} FROM planned p WHERE p.n = log.n)")
EXPRESSIONS = {"actor": _ALIKE, "subject": (*_ALIKE, "ARRAY[{}]", "to_jsonb({})")}
NAMES = ("Smith", "SMITH", "Diaz", "Okoro", "Lee", None)
ROUTER = """
    CREATE FUNCTION route() RETURNS trigger LANGUAGE plpgsql AS $$
    BEGIN
        EXECUTE format('INSERT INTO public.log_%s SELECT ($1).*', NEW.part) USING NEW;
        RETURN NULL;
    END $$;
    CREATE TRIGGER route BEFORE INSERT ON log FOR EACH ROW EXECUTE FUNCTION route()"""


class Party(NamedTuple):
    type: str
    several: bool
    view: bool

    def __str__(self):
        return f"{self.type}{'_several' * self.several}{'_view' * self.view}"


class Case(NamedTuple):
    seed: int
    layout: str
    actors: Party
    subjects: Party


def draw_case(seed):
    """Every layout meets unique keys, and repeated ones among the actors, the subjects and both."""
    chance, turn = random.Random(f"shape {seed}"), seed // len(LAYOUTS)
    several = [(False, False), (True, False), (False, True), (False, False), (True, True)][turn % 5]
    parties = (Party(chance.choice(list(SPELLINGS)), repeats, chance.random() < 0.4) for repeats in several)
    return Case(seed, LAYOUTS[seed % len(LAYOUTS)], *parties)


def insert(site, table, rows):
    with site.conn().cursor().copy(f"COPY {table} FROM STDIN") as copy:
        for row in rows:
            copy.write_row(row)


def make_party(site, chance, name, party):
    """Create the actors or the subjects, and return their section of the configuration."""
    table = f"{name}_rows" if party.view else name
    site.sql(f"CREATE TABLE {table} (key {party.type}, name text, ward integer, flag boolean)")
    site.sql(f"CREATE {'' if party.several else 'UNIQUE'} INDEX ON {table} (key)")
    keys = [SPELLINGS[party.type](n)[0] for n in range(KEYS) for _ in range(1 + n % 3 * party.several)]
    chance.shuffle(keys)
    traits = (NAMES, (1, 2, 3, 4, None), (True, False, False, None))
    insert(site, table, [(key, *map(chance.choice, traits)) for key in [*keys, None]])
    if party.view:
        site.sql(f"CREATE VIEW {name} AS TABLE {table}")
    return {"table": name, "key": "key"}


def make_log(site, chance, case):
    """Create the watched table, and return the table that takes the rows of each part."""
    columns = f"n integer, who {case.actors.type}, whom {case.subjects.type}, at timestamptz, action text, kept boolean"
    site.sql(
        f"CREATE TABLE log ({columns}, part integer) {'PARTITION BY LIST (part)' * (case.layout == 'partitioned')}"
    )
    site.sql("CREATE TABLE planned (LIKE log)")
    for part in range(PARTS):
        if case.layout == "partitioned":
            site.sql(f"CREATE TABLE log_{part} PARTITION OF log FOR VALUES IN ({part})")
        elif case.layout != "plain":
            parent = chance.choice(["log", "log_1"]) if part == 2 else "log"
            site.sql(f"CREATE TABLE log_{part} ({chance.choice(['', 'extra text'])}) INHERITS ({parent})")
    if case.layout == "routed":
        site.sql(ROUTER)
    return ["log", "log_1", "log_2"] if case.layout in ("partitioned", "inherited") else ["log"] * PARTS


def plan_accesses(chance, case):
    """Rows for the log, some with a NULL or unknown key. A pair may come again, but keeps its action."""

    def spell(party, n):
        return None if n > KEYS else chance.choice(SPELLINGS[party.type](n))

    for n in range(ACCESSES):
        actor, subject = chance.randrange(KEYS + 2), chance.randrange(KEYS + 2)
        action = "read" if (actor + subject) % 3 else "print"
        at, kept = MORNING + timedelta(seconds=n), chance.choice([True, True, True, False, None])
        yield n, spell(case.actors, actor), spell(case.subjects, subject), at, action, kept, n % PARTS


def plain_query(site, rules, exemptions, where):
    matched = ", ".join(f"CASE WHEN bool_or({when}) THEN '{name}' END" for name, when in rules.items())
    exempt = " OR ".join(f"({when})" for when in exemptions.values()) or "false"
    found = site.sql(
        f"""SELECT access.who, access.whom, array_remove(ARRAY[{matched}], NULL)
            FROM (SELECT * FROM planned log WHERE {where}) access
            JOIN actors actor ON actor.key = access.who JOIN subjects subject ON subject.key = access.whom
            GROUP BY 1, 2 HAVING bool_or({exempt}) IS NOT TRUE ORDER BY 1, 2"""
    )
    return [alert for alert in found if alert[2]]


@pytest.mark.many_cases
@pytest.mark.parametrize(
    "case",
    [pytest.param(draw_case(seed), marks=[pytest.mark.slow] * (seed >= QUICK_CASES)) for seed in range(CASES)],
    ids=lambda case: "-".join(map(str, case)),
)
def test_every_way_of_screening_agrees_with_a_plain_query(bare, tmp_path, case):
    site, chance = bare, random.Random(case.seed)
    site.sql("CREATE TABLE ward (ward, head) AS VALUES (1, 'Smith'), (2, 'Diaz'), (3, 'Lee'), (4, NULL)")
    parties = {name: make_party(site, chance, name, getattr(case, name)) for name in ("actors", "subjects")}
    # The setting only silences a warning, so screening must be the same with it and without it.
    if chance.random() < 0.5:
        parties = merged(parties, {name: {"several_rows": True} for name in parties if getattr(case, name).several})
    targets, accesses = make_log(site, chance, case), list(plan_accesses(chance, case))
    insert(site, "planned", accesses)

    rules = {f"rule_{n}": when for n, when in enumerate(chance.sample(RULES, chance.randint(2, 4)))}
    exemptions = {f"exemption_{n}": when for n, when in enumerate(chance.sample(EXEMPTIONS, chance.randint(0, 2)))}
    where = chance.choice(FILTERS)
    watch = {"table": "log", "actor": "who", "subject": "whom", "at": "at", "action": "action"}
    # The same keys, by way of an expression.
    watch |= {key: chance.choice(EXPRESSIONS[key]).format(watch[key]) for key in ("actor", "subject")}
    document = parties | {
        "cycle": {"budget": 10},
        "rules": {name: {"when": when} for name, when in rules.items()},
        "exemptions": {name: {"when": when} for name, when in exemptions.items()},
        "types": {name: {"rules": [name], "expected_alerts": 20, **PAYOFFS} for name in rules},
        "watch": [watch | ({"where": where} if where else {})],
    }
    (tmp_path / "c.toml").write_text(toml(document))
    site.set_clock(MORNING)
    applied = site.cli("apply", tmp_path / "c.toml")
    assert applied.exit_code == 0, applied.stderr

    where = where or "true"
    expected = plain_query(site, rules, exemptions, where)
    assert expected, "this case raises no alert, so it shows nothing"
    wanted = site.sql(f"SELECT n, who, whom, action FROM planned log WHERE {where} ORDER BY n")
    kept = [accesses[n] for n, *_ in wanted]
    keys = f"actor::{case.actors.type}, subject::{case.subjects.type}"

    def row_by_row():
        for n, *_, part in accesses:
            site.sql(f"INSERT INTO {targets[part]} SELECT * FROM planned WHERE n = {n}")

    def in_bulk():
        for part, target in enumerate(targets):
            site.sql(f"INSERT INTO {target} SELECT * FROM planned WHERE part = {part}")

    def at_the_gate():
        for _, actor, subject, _, action, *_ in kept:
            site.sql("SELECT sagdb.request_access(%s, %s, %s)", actor, subject, action)

    def by_import():
        # These are dated a week earlier, because an import leaves out the rows that are stored already.
        lines = [(actor, subject, at - timedelta(days=7), action) for _, actor, subject, at, action, *_ in kept]
        csv.writer(text := io.StringIO()).writerows([("actor", "subject", "at", "action"), *lines])
        assert site.json("import", "-", "--live", stdin=text.getvalue())[0]["alerts"] == len(expected)

    def check(way, day):
        """Each way has a cycle to itself."""
        site.set_clock(moment := MORNING + timedelta(days=day))
        way()
        assert site.cli("worker", "--once").exit_code == 0
        alerts = site.sql(f"SELECT {keys}, rules FROM sagdb.alerts WHERE raised_at = %s ORDER BY 1, 2", moment)
        assert [(actor, subject, sorted(names)) for actor, subject, names in alerts] == expected, way.__name__
        logged = site.sql(f"SELECT {keys}, action FROM sagdb.accesses WHERE logged_at = %s", moment)
        assert Counter(logged) == Counter(row[1:] for row in wanted), way.__name__

    check(row_by_row, 0)
    check(in_bulk, 1)
    # Both ways wrote the same rows, all dated on one day, so the dry run counts each pair once.
    counts = Counter(name for *_, names in expected for name in [*names, "(any rule)"])
    rehearsed = {line["rule"]: line for line in site.json("apply", tmp_path / "c.toml", "--dry-run")}
    for column in ("alerts_in_log", "alerts_in_watched_tables"):
        assert Counter({name: rehearsed[name][column] for name in [*rules, "(any rule)"]}) == counts, column
    check(at_the_gate, 2)
    check(by_import, 3)
    (tmp_path / "c.toml").write_text(toml(document | {"watch": [document["watch"][0] | {"screen": "later"}]}))
    assert site.cli("apply", tmp_path / "c.toml").exit_code == 0
    check(chance.choice([row_by_row, in_bulk]), 4)
