"""A site with nightly exports, played a day at a time through the public commands. Each action keeps the books."""

import json
import random
import re
from collections import Counter
from contextlib import ExitStack
from datetime import datetime, time, timedelta

import pytest

from sagdb import console, gateway
from tests.console.test_pages import admitted
from tests.exports.conftest import drop
from tests.mail.post import MAIL, token_in
from tests.support import MORNING
from tests.year.books import DAY, HOUR, Books, Case, Question

OFFICE = ["office@hospital.example", "counsel@hospital.example"]
CONFIGURATION = {
    "cycle": {"budget": 2, "review_within": "7 days"},
    "actors": {"email": "email"},
    "types": {"family": {"notice": True, "expected_alerts": 3}},
    "mail": MAIL | {"office": OFFICE},
    "follow_up": {"tell_patient": {"within": "10 days"}},
    "watch": None,
    "feed": [{"path": "access*", "actor": "login", "subject": "patient", "actor_by": "login"}],
}
SMITHS, OTHERS = range(1, 11), range(11, 17)
REFUSALS = [
    {"*": "554 5.7.1 Relay access denied"},
    {"DATA": "550 5.4.5 Quota exceeded"},
    {OFFICE[1]: "452 4.2.2 Mailbox full"},
    {"staff3@hospital.example": "550 5.1.1 No such user"},
]


def set_up(site):
    site.sql("""ALTER TABLE staff ADD email text;
                UPDATE staff SET login = 'user' || staff_id, email = 'staff' || staff_id || '@hospital.example'""")
    site.configure(**CONFIGURATION)


class Hospital(ExitStack):
    def __init__(self, site, copies, post, folder, seed):
        super().__init__()
        self.copies, self.post, self.folder, self.chance = copies, post, folder, random.Random(seed)
        self.books, self.shuts_at_weekends = Books(MORNING), seed % 2 == 0
        self.pairs = [(actor, subject) for actor in SMITHS for subject in range(1, 1001)]
        self.chance.shuffle(self.pairs)
        self.troubles = {}
        """For each thing that has gone wrong, the day on which it is mended."""
        self.played, self.pruned_mail = Counter(), Counter()
        self.layout, self.new_hire, self.shared_address, self.officers = 0, None, None, ["auditor", "bob"]
        self.seen_mail, self.sent_twice, self.dead_links, self.seals = 0, Counter(), set(), []
        self.move_to(site)
        self.run("grant", "auditor", "bob", role="owner")
        self.run("revoke", "user", "bob", role="owner")

    def move_to(self, site):
        self.site = site
        self.browser = admitted(console.create_app(site.dsn("auditor")))
        self.phone = gateway.create_app(site.dsn("app"), MAIL["gateway_url"]).test_client()

    def run(self, *arguments, role="auditor", exits=(0,), **options):
        result = self.site.cli(*arguments, role=role, **options)
        assert result.exit_code in exits, f"{arguments}: {result.output}"
        return result

    def rows(self, *arguments, **options):
        return json.loads(self.run(*arguments, "--format", "json", **options).stdout)

    def at(self, day, hour):
        self.books.now = datetime.combine(day, time(), MORNING.tzinfo) + hour * HOUR
        self.site.set_clock(self.books.now)

    def often(self, chance):
        return self.chance.random() < chance

    # A day

    def play(self, day, mishap=None):
        self.books.cycle += 1
        self.books.log[day - DAY] = self.accesses(day - DAY)
        self.at(day, 0.2)
        for name in [name for name, until in self.troubles.items() if until <= day]:
            del self.troubles[name]
            getattr(self, f"mend_{name}", lambda: None)()
        if mishap and mishap not in self.troubles:
            self.played[mishap] += 1
            if days := getattr(self, mishap)():
                self.troubles[mishap] = day + days * DAY
        if "missed_close" not in self.troubles:
            self.close()
        self.at(day, 4)
        if "missed_nights" not in self.troubles:
            self.import_night(day)
        self.at(day, 11)
        self.screen_new_hire()
        if day.weekday() < 5 and "leave" not in self.troubles:
            self.office_work()
        self.restore() if self.troubles.pop("backup", None) else self.work()
        if day.day == 1:
            self.prune()

    def accesses(self, day):
        if self.shuts_at_weekends and day.weekday() >= 5:
            return []
        pairs = [(actor, 1001 + 10 * actor + n) for actor in OTHERS for n in range(4)]
        pairs += [self.pairs.pop() for _ in range(self.chance.randint(0, 4))]
        if self.new_hire:
            pairs.append((self.new_hire, 1 + day.toordinal() % 1000))
        if self.troubles.pop("spree", None):
            self.books.sprees.add(day)
            pairs += [(OTHERS[len(self.books.sprees) % len(OTHERS)], 1300 + n) for n in range(120)]
        morning = datetime.combine(day, time(9), MORNING.tzinfo)
        return [(*pair, morning + timedelta(seconds=self.chance.randrange(20_000))) for pair in pairs]

    def work(self):
        """Run the worker, which reports a relay that refuses. Then note the questions that have arrived."""
        self.run("worker", "--once", role="worker", exits=(0, 1) if self.post.answers else (0,))
        for message in self.post[self.seen_mail :]:
            if "question" in message["Subject"] and (question := self.question_to(message)):
                setattr(question, "reminded_at" if "Reminder" in message["Subject"] else "sent_at", self.books.now)
        self.seen_mail = len(self.post)

    def question_to(self, message):
        """An officer asks each user about one case at a time."""
        actor = int(re.search(r"\d+", message.delivered_to[0])[0])
        asked = [case.question for case in self.books.cases.values() if case.actor == actor and case.question]
        return max(asked, key=lambda question: question.asked_at, default=None)

    def close(self):
        books = self.books
        result = self.run("close-cycle", "--format", "json")
        for audit in json.loads(result.stdout):
            books.cases[audit["ticket"]] = Case(audit["cycle_id"], int(audit["actor"]), books.now, drawn=True)
        books.closed, self.seals = books.cycle - 1, self.seals + re.findall(r"Seal: (\w+)", result.stderr)
        for day in books.sprees & books.imported - books.leads_found:
            books.leads_found.add(day)
            books.leads_waiting[day] = books.now
        books.at_close[books.closed] = (len(books.open_cases), len(books.leads_waiting))

    def import_night(self, today):
        """The file holds three days. Its layout may have changed since the night before."""
        books = self.books
        days = [day for day in (today - n * DAY for n in (3, 2, 1)) if day in books.log]
        pattern = "%Y-%m-%d %H:%M" + ":%S" * (self.layout % 2 == 0)
        header, action = ("login,patient,at,action", ",view") if self.layout % 4 >= 2 else ("login,patient,at", "")
        lines = [
            f"user{actor},{subject},{at:{pattern}}{action}" for day in days for actor, subject, at in books.log[day]
        ]
        file = drop(self.folder / "exports", "access.csv", "\n".join([header, *lines, ""]))
        options = ("--actor", "login", "--subject", "patient", "--actor-by", "login", "--live")
        # By hand in one month, and as a feed in the next.
        (result,) = self.rows(
            *(("import", file, *options) if today.month % 2 == 0 else ("feed", file.parent)), role="owner"
        )
        fresh = [row for day in days if day not in books.imported for row in books.log[day]]
        assert result["added"] == len(fresh)
        books.imported |= {day for day in days if books.log[day]}
        books.imports += [books.now] * bool(fresh)
        for actor, subject, _ in fresh:
            if actor == self.new_hire:
                books.unknown[actor, subject] += 1
            elif actor not in OTHERS:
                books.alerts.append((books.cycle, actor, subject))

    def screen_new_hire(self):
        """Her row comes hours or days after her first access, which the worker then screens."""
        books = self.books
        if books.unknown and "missed_nights" not in self.troubles and self.often(0.5):
            row = f'{self.new_hire},"Smith, Ann",user{self.new_hire},staff{self.new_hire}@hospital.example'
            self.run("load", "staff", "-", role="owner", stdin=f"Employee ID,Name,Login,Email\n{row}\n")
            books.alerts += [(books.cycle, *pair) for pair in books.unknown]
            books.unknown, self.new_hire = Counter(), None

    def office_work(self):
        books = self.books
        judged = {}
        for ticket, case in books.open_cases.items():
            recent = (other for other in books.cases.values() if other.question and other.since > books.now - 40 * DAY)
            is_asked = case.actor in (other.actor for other in recent)
            if self.often(0.3 if case.question else 0.6):
                judged.setdefault(self.chance.choice(["appropriate"] * 6 + ["violation", "inconclusive"]), []).append(
                    ticket
                )
            elif not is_asked and self.often(0.2) and case.since > books.now - 7 * DAY:
                self.run("review", ticket, "--ask", "user", "--note", "Why?")
                case.question = Question(books.now)
            elif self.often(0.1):
                case.owner = self.chance.choice(self.officers)
                self.run("review", ticket, "--assign", case.owner)
        for verdict, tickets in judged.items():
            self.run("review", *tickets, "--verdict", verdict)
            books.verdicts += len(tickets)
            for ticket in tickets:
                books.cases[ticket].verdict = verdict
        for ticket in books.open_steps:
            if self.often(0.15):
                self.run("follow-up", ticket, "tell_patient")
                books.cases[ticket].step_done = True
        for day in list(books.leads_waiting):
            if self.often(0.15):
                self.follow_lead(day)
        if books.lost_days and self.often(0.2) and self.rows("status")[0]["missing_days"]:
            named = self.run("arrivals", "--give-up", "--reason", "The vendor has none", role="owner").stderr
            books.given_up |= {day for day in books.lost_days if str(day) in named or " to " in named}
        self.answer_questions()

    def follow_lead(self, day):
        cycle = (day - MORNING.date()).days + 1
        (lead,) = self.rows("leads", "--cycle", cycle)
        if self.often(0.5):
            self.run("leads", "--cycle", cycle, "--dismiss", lead["lead"], "--reason", "A migration of records")
        else:
            (case,) = self.rows("open-case", lead["case_actor"], lead["case_subject"], "--reason", "A lead")
            self.books.cases[case["ticket"]] = Case(self.books.cycle, int(case["actor"]), self.books.now, drawn=False)
        del self.books.leads_waiting[day]

    def answer_questions(self):
        for message in self.post[-30:]:
            question = "question" in message["Subject"] and self.question_to(message)
            if question and question.sent_at and not question.answered and self.often(0.1):
                link = f"{MAIL['gateway_url']}/reply/{token_in(message)}"
                status = self.phone.post(link, data={"text": "I was covering"}).status_code
                assert status == 200 or id(message) in self.dead_links or question.sent_at < self.books.now - 14 * DAY
                question.answered = status == 200

    def unsent(self):
        """By kind and recipient, the mail that sagdb says has not gone, with a cause unless it only waits."""
        query = """SELECT kind, coalesce(actor, address), greatest(notices, 1) FROM sagdb.mail
                   WHERE state <> 'sent' AND kind <> 'reminder' AND (cause IS NOT NULL OR state = 'waiting')"""
        counts = Counter()
        for kind, recipient, count in self.site.sql(query, role="auditor"):
            counts[kind, recipient] += count
        return counts

    def prune(self):
        self.played["prune"] += 1
        before = self.unsent()
        for month in self.rows("prune", "--older-than", "45 days", "--cases", role="owner"):
            went = [day for day in self.books.leads_waiting if f"{day:%Y-%m}" == month["month"]]
            if "access" in month["removed"]:
                assert month["removed"].get("lead that still waited", 0) == len(went)
                self.books.leads_waiting = {d: at for d, at in self.books.leads_waiting.items() if d not in went}
        self.pruned_mail += before - self.unsent()
        gone = self.site.sql("SELECT cycle_id FROM sagdb.cycles WHERE pruned_at IS NOT NULL")
        self.books.pruned = {cycle for (cycle,) in gone}
        self.run("verify", "--seal", self.seals[0])

    # What goes wrong. Each returns for how many days.

    def missed_nights(self):
        return self.chance.choice([1, 1, 2, 4, 5, 11])

    def missed_close(self):
        return self.chance.randint(1, 3)

    def leave(self):
        return self.chance.randint(7, 16)

    def spree(self):
        return 7 if len(self.books.imported) > 12 else 0

    def changed_file(self):
        self.layout += self.chance.randint(1, 3)

    def hiring(self):
        self.new_hire = self.new_hire or 100 + self.played["hiring"]

    def refusing_relay(self):
        self.post.answers = self.chance.choice(REFUSALS)
        return self.chance.choice([1, 2, 4, 7, 9])

    def mend_refusing_relay(self):
        self.post.answers = {}
        self.run("mail", "--retry")

    def leaver(self):
        """A Smith's address is given to a colleague, until someone notices."""
        self.shared_address = f"staff{self.chance.choice(SMITHS)}@hospital.example"
        self.site.sql("UPDATE staff SET email = %s WHERE staff_id = 20", self.shared_address)
        return self.chance.randint(2, 8)

    def mend_leaver(self):
        self.site.sql("UPDATE staff SET email = NULL WHERE staff_id = 20")
        self.shared_address = None
        self.run("mail", "--retry")

    def officer_leaves(self):
        self.run("revoke", "auditor", self.officers.pop(), role="owner")
        for case in self.books.cases.values():
            case.owner = case.owner if case.owner in self.officers else None
        return 400

    def backup(self):
        return 1

    def restore(self):
        """A backup is taken while mail waits. The mail goes out, the server is lost, and the backup is restored."""
        with pytest.MonkeyPatch.context() as without_mail:
            without_mail.delenv("SAGDB_SMTP")
            self.work()
        site, dump = self.site, self.site.program("pg_dump", self.site.dsn("postgres"))
        before = len(self.post)
        self.work()
        self.sent_twice.update(message["Message-ID"] for message in self.post[before:])
        self.dead_links |= set(map(id, self.post[before:]))
        restored = self.enter_context(self.copies.of("template0"))
        if left_behind := self.often(0.5):
            dump = re.sub(r"(?m)^SELECT pg_catalog.setval.*$", "", dump)
        site.program("psql", "-Xq1f-", "-vON_ERROR_STOP=1", restored.dsn("postgres"), stdin=dump)
        self.move_to(restored)
        if left_behind:
            assert "is behind its table" in self.run("doctor", role="owner", exits=(1,)).stdout
            self.run("migrate", role="owner")
        self.work()
        self.run("verify", "--seal", self.seals[0])


MISHAPS = (
    *("missed_nights", "refusing_relay", "backup", "changed_file", "leaver", "hiring", "spree"),
    *("missed_close", "leave", "officer_leaves"),
)
