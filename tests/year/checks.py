"""What must hold after every day. Each check compares the books with what sagdb shows."""

import json
import re
from collections import Counter
from functools import cached_property

from tests.year.books import DAY, HOUR, REVIEW_WITHIN
from tests.year.hospital import OFFICE


class Shown:
    """What the commands and the console show now. Each is asked once."""

    def __init__(self, hospital):
        self.hospital = hospital
        (self.status,) = hospital.rows("status")
        findings = hospital.rows("doctor", role="owner", exits=(0, 1))
        self.doctor = " | ".join(finding["detail"] for finding in findings if finding["status"] != "ok")
        self.failures = {finding["check"] for finding in findings if finding["status"] == "fail"}

    @cached_property
    def queue(self):
        return {case["ticket"]: case for case in self.hospital.rows("review")}

    def warns(self, words):
        """The number that `doctor` gives after these words."""
        found = re.search(rf"{words}: (\d+)", self.doctor)
        return int(found[1]) if found else 0


def cases_and_steps_are_listed(hospital, shown):
    books = hospital.books
    assert shown.queue.keys() == books.open_cases.keys()
    assert {ticket for ticket, case in shown.queue.items() if case["overdue"]} == books.overdue
    assert len(books.overdue) == shown.status["overdue_cases"] == shown.warns("overdue for a verdict")
    for ticket, case in books.open_cases.items():
        listed, question = shown.queue[ticket], case.question
        assert listed["owner"] == case.owner
        if question and question.answered:
            assert listed["reply"] == "received"
        elif question and question.sent_at:
            assert listed["reply"] == ("awaited" if question.may_be_awaited(books.now) else "unanswered")
        else:
            assert listed["reply"] in (("awaited", "not delivered") if question else (None,))
    late = sum(books.open_steps.values())
    assert (shown.status["steps_overdue"], shown.status["steps_due"]) == (late, len(books.open_steps) - late)
    assert (shown.warns("steps that are overdue"), shown.warns("steps that are due")) == (
        late,
        len(books.open_steps) - late,
    )
    if books.open_steps:
        listed = {step["ticket"]: step["state"] == "overdue" for step in hospital.rows("follow-up")}
        assert listed == books.open_steps


def leads_are_listed_and_in_one_digest(hospital, shown):
    books = hospital.books
    assert shown.status["waiting_leads"] == len(books.leads_waiting)
    assert shown.warns("waited too long") == sum(at < books.now - REVIEW_WITHIN for at in books.leads_waiting.values())
    digests = hospital.mailbox.digests[OFFICE[0]]
    told = sum(int(count) for text in digests.values() for count in re.findall(r"(\d+) of volume", text))
    assert told == len(books.leads_found) if len(digests) == books.closed else told <= len(books.leads_found)


def accesses_are_screened_or_reported(hospital, shown):
    books, status = hospital.books, shown.status
    assert (status["queued"], status["unscreened"]) == (0, books.unknown.total())
    assert ("unscreened" in shown.doctor) == bool(books.unknown)
    assert status["cycles_to_close"] == books.cycle - 1 - books.closed
    assert ("not closed" in shown.doctor) == (status["cycles_to_close"] > 1)
    (way,) = status["ways_in"] or [{"state": "arriving"}]
    is_quiet = way["state"] == "quiet"
    assert is_quiet == ("stopped arriving" in shown.doctor) and shown.failures <= {"arrivals"}
    if "missed_nights" not in hospital.troubles and not books.lost_days:
        assert not is_quiet or (books.imports[-1] < books.now - DAY and books.log[books.now.date() - DAY] == [])
    if books.imports and books.imports[-1] < books.now - 8 * DAY:
        assert is_quiet
    named = {day for day in books.lost_days if str(day) in status["missing_days"]}
    assert len(named) == len(status["missing_days"]) and ("imports lack" in shown.doctor) == bool(named)
    assert named >= {day for day in books.lost_days if day.weekday() < 5 and day > books.now.date() - 60 * DAY}


def each_mail_arrives_once_or_health_says_why(hospital, shown):
    books, mailbox = hospital.books, hospital.mailbox
    assert all(copies <= 1 + hospital.sent_twice[name] for name, copies in mailbox.copies.items())
    assert not any(hospital.shared_address in message.delivered_to for message in mailbox.latest)
    owed = Counter(("notice", str(actor)) for cycle, actor, _ in books.alerts) - mailbox.notices
    assert mailbox.notices <= Counter(("notice", str(actor)) for _, actor, _ in books.alerts)
    owed += Counter(("question", str(c.actor)) for c in books.cases.values() if c.question and not c.question.sent_at)
    owed += Counter({("digest", address): books.closed - len(mailbox.digests[address]) for address in OFFICE})
    assert owed == hospital.unsent() + hospital.pruned_mail
    query = "SELECT state, at, mail_id FROM sagdb.mail WHERE state IN ('waiting', 'failed') AND at BETWEEN %s AND %s"
    troubled = hospital.site.sql(query, books.now - 7 * DAY + HOUR / 60, books.now, role="auditor")
    waiting, failed = ({mail for state, _, mail in troubled if state == kind} for kind in ("waiting", "failed"))
    assert not waiting or hospital.post.answers or hospital.shared_address
    assert len(waiting) <= shown.status["mail_waiting"] == shown.warns("wait to be mailed")
    assert len(failed) <= shown.status["mail_failed"] == shown.warns("failed in the last 7 days")


def counts_agree(hospital, shown):
    books, status = hospital.books, shown.status
    assert (status["cycle_id"], status["alerts"]) == (books.cycle, books.alerts_of(books.cycle))
    assert status["open_audits"] == len(books.open_cases)
    for cycle, text in hospital.mailbox.new_digests:
        assert f"Alerts: {books.alerts_of(cycle)}." in text and f"Audits drawn: {len(books.audits_of(cycle))}." in text
        if cycle in books.at_close:
            cases, leads = books.at_close[cycle]
            assert f"wait for a verdict: {cases}." in text and (f"wait in all: {leads}," in text) == bool(leads)
    if books.closed:
        cycle = hospital.chance.choice([n for n in range(1, books.closed + 1) if n not in books.pruned][-20:])
        total, audits = hospital.rows("report", "--cycle", cycle)[0], books.audits_of(cycle)
        assert (total["alerts"], total["audits"]) == (books.alerts_of(cycle), len(audits))
        verdicts = Counter(case.verdict for case in audits)
        assert (total["unreviewed"], total["violations"]) == (verdicts[None], verdicts["violation"])
    assert f"waiting for a verdict: {len(books.open_cases)}." in hospital.browser.get("/audits").text


def todays_page_agrees(hospital, shown):
    """Its plots are slow, so it is read weekly, and when the kinds of warning change."""
    status, warnings = shown.status, re.sub(r"[^a-z]", "", shown.doctor)
    if warnings == hospital.last_warnings and hospital.books.now.weekday():
        return
    hospital.last_warnings = warnings
    today = " ".join(hospital.browser.get("/").text.split())
    tiles = dict(re.findall(r"<dt>([^<]+)</dt><dd>(\d+)<", today))
    assert [int(tiles[name]) for name in ("Alerts", "Audits to review", "Leads to look at")] == [
        status[key] for key in ("alerts", "open_audits", "waiting_leads")
    ]
    for words in ("stopped arriving", "imports lack", "overdue for a verdict", "wait to be mailed"):
        assert (words in today) == (words in shown.doctor)


def events_agree(hospital, shown):
    books, seen = hospital.books, hospital.events
    for line in hospital.run("events", "--state", hospital.folder / "events.state").stdout.splitlines():
        event = json.loads(line)
        seen[event["metadata"]["uid"]] = event
    kinds = Counter(event["metadata"]["event_code"] for event in seen.values())
    drawn = sum(case.drawn for case in books.cases.values())
    expected = {"alert": len(books.alerts), "audit": drawn, "verdict": books.verdicts, "seal": books.closed}
    assert {kind: kinds[kind] for kind in expected} == expected
    faults = Counter(event["metadata"].get("correlation_uid") for event in seen.values())
    lasting = " | ".join(e["message"] for e in seen.values() if faults[e["metadata"].get("correlation_uid")] == 1)
    for words in ("stopped arriving", "imports lack", "are not closed"):
        assert (words in lasting) == (words in shown.doctor)
    assert ("mail has failed" in lasting) == bool(shown.status["mail_failed"])


def evidence_verifies(hospital, shown):
    """A prune and a restore are followed by a full `verify`, and so is the last day."""
    books = hospital.books
    unfinished = {**books.open_cases, **{ticket: books.cases[ticket] for ticket in books.open_steps}}
    assert not {case.cycle for case in unfinished.values()} & books.pruned
    hospital.run("verify", *(["--since", hospital.seals[-3]] if len(hospital.seals) > 2 else []))


class Mailbox:
    """What has arrived, by recipient. A mail that comes again under its Message-ID counts once."""

    def __init__(self, post):
        self.post, self.read = post, 0
        self.copies, self.notices = Counter(), Counter()
        self.digests = {address: {} for address in OFFICE}

    def open(self):
        self.latest, self.read, self.new_digests = self.post[self.read :], len(self.post), []
        for message in self.latest:
            (address,), text = message.delivered_to, " ".join(message.get_content().split())
            self.copies[message["Message-ID"]] += 1
            if self.copies[message["Message-ID"]] > 1:
                continue
            if address in OFFICE:
                cycle = int(re.search(r"\d+", message["Subject"])[0])
                assert cycle not in self.digests[address]
                self.digests[address][cycle] = text
                self.new_digests.append((cycle, text))
            elif "notice" in message["Subject"]:
                self.notices["notice", re.search(r"\d+", address)[0]] += text.count("(UTC)")


CHECKS = (
    cases_and_steps_are_listed,
    leads_are_listed_and_in_one_digest,
    accesses_are_screened_or_reported,
    each_mail_arrives_once_or_health_says_why,
    counts_agree,
    todays_page_agrees,
    events_agree,
    evidence_verifies,
)
