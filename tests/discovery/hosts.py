"""Discovering a host, and putting the result to use. All the people in these tests are invented."""

import re
import tomllib

from sagdb.config import parse
from sagdb.discovery import discover
from sagdb.installation import applying

PEOPLE = """
    CREATE TABLE staff (staff_id int PRIMARY KEY, last_name text);
    CREATE TABLE patient (patient_id int PRIMARY KEY, last_name text);
    INSERT INTO staff VALUES (1, 'Quill'), (2, 'Marsh');
    INSERT INTO patient VALUES (10, 'Okafor'), (11, 'QUILL'), (12, 'Brandt');"""


def switched_on(text):
    return re.sub(r"(?m)^# ", "", text)


def prose(text):
    return " ".join(line[3:] for line in text.splitlines() if line.startswith("## "))


class Host:
    def __init__(self, site):
        self.site = site

    def discover(self, setup=None, role="owner", **options):
        if setup:
            self.site.sql(setup)
        self.draft = discover(self.site.conn(role), **options)
        self.text, self.prose = self.draft.text, prose(self.draft.text)
        self.file, self.whole = tomllib.loads(self.text), tomllib.loads(switched_on(self.text))
        return self

    @property
    def pair(self):
        return self.draft.pair and (self.draft.pair.actor, self.draft.pair.subject, self.draft.pair.type.name)

    @property
    def parties(self):
        return [(self.file[party]["table"], self.file[party]["key"]) for party in ("actors", "subjects")]

    def entries(self, kind):
        return {entry["table"].removeprefix("public."): entry for entry in self.whole.get(kind, [])}

    def apply(self, *kinds):
        """The file, with the blocks switched on whose headers hold one of these words."""
        blocks = self.text.split("\n\n")
        wanted = [switched_on(b) if any(re.search(rf"(?m)^# \[.*{k}", b) for k in kinds) else b for b in blocks]
        return applying.apply(self.site.conn(), parse("\n\n".join(wanted)))

    def apply_all(self):
        return applying.apply(self.site.conn(), parse(switched_on(self.text)))

    def apply_each(self):
        """Apply it with each commented block alone, and with all. Returns the number of blocks."""
        blocks = self.text.split("\n\n")
        off = [n for n, block in enumerate(blocks) if block != switched_on(block)]
        for n in off:
            applying.apply(
                self.site.conn(), parse("\n\n".join([*blocks[:n], switched_on(blocks[n]), *blocks[n + 1 :]]))
            )
        self.apply_all()
        return len(off)

    def rules(self, actor, subject):
        """What the applied configuration finds for an access. No rule may fail on it."""
        query = """SELECT rules, problem FROM sagdb.screen(json_populate_record(NULL::sagdb.attempt, json_build_object(
                       'actor', %s::text, 'subject', %s::text, 'at', now(), 'action', 'read', 'source', 'gate')))"""
        ((rules, problem),) = self.site.sql(query, str(actor), str(subject))
        assert problem is None
        return sorted(rules)

    def logged(self):
        return self.site.sql("SELECT actor, subject FROM sagdb.accesses WHERE source = 'watch' ORDER BY 1, 2")
