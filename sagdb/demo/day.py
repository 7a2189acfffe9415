"""The demo's days, played through the real triggers, gate and worker on a clock that is set by hand."""

import os
import random
import threading
from collections.abc import Callable
from contextlib import ExitStack
from datetime import UTC, datetime, time, timedelta
from typing import TYPE_CHECKING, Self
from urllib.parse import quote
from uuid import UUID
from zoneinfo import ZoneInfo

from sagdb.db import clock
from sagdb.db.connection import connect, value
from sagdb.demo.cast import Cast
from sagdb.demo.hospital import Hospital
from sagdb.demo.mailbox import Mailbox
from sagdb.demo.office import MANAGERS_ANSWER, check_reply, find_violation, judge, reply, take_complaint
from sagdb.demo.plots import Plots
from sagdb.demo.policy import hospital_config
from sagdb.demo.routine import Access, Routine
from sagdb.demo.snoopers import Fate, Snooper
from sagdb.demo.stage import Pair, Stage
from sagdb.embedded import PORT, Server
from sagdb.errors import SagdbError
from sagdb.gate import Gate
from sagdb.importing import import_file
from sagdb.installation import roles
from sagdb.installation.applying import apply
from sagdb.installation.migrate import migrate
from sagdb.sealing.closing import close_cycles
from sagdb.simulation.arrivals import synthetic
from sagdb.worker import Worker

if TYPE_CHECKING:
    from flask import Flask

# Days are counted from today.
_FIRST_DAY, _FIRST_PLAYED = -10, -2
_SNOOPERS = 40
_DATABASE = "hospital"


def _late_morning_zone() -> ZoneInfo:
    """A zone where it is late morning now, so that the console has a day under way to show."""
    offset = (11 - datetime.now(UTC).hour + 11) % 24 - 11
    return ZoneInfo(f"Etc/GMT{-offset:+d}")


def _worker_without_mail(dsn: str) -> Worker:
    """The visitor's own SAGDB_SMTP is hidden from it, so that no invented notice reaches a real mail server."""
    hidden = os.environ.pop("SAGDB_SMTP", None)
    try:
        return Worker(dsn)
    finally:
        if hidden is not None:
            os.environ["SAGDB_SMTP"] = hidden


class Demo:
    """Yesterday is played and closed. Today, if wanted, is played up to the present and left running,
    with a complaint under way and a violation that is partly followed up.

    With `history`, the day before yesterday is played and judged too, and the days before that have their whole log
    imported. Otherwise only the earlier alerts are imported, for the forecast. `history` also gives the nurse two
    notices: an old one with its reply, and one today.
    """

    def __init__(self, seed: int, *, history: bool = False) -> None:
        self._seed, self._history, zone = seed, history, _late_morning_zone()
        self._mailbox = Mailbox()
        self._answered: UUID | None = None
        self._config = hospital_config(zone, self._mailbox.gateway_url)
        self._today = datetime.combine(datetime.now(zone).date(), time(), zone)
        self._hospital = Hospital(seed, staff=400, patients=5_000)
        self._routine = Routine(self._hospital, seed)
        self.plots = Plots(self._hospital, self._routine, seed)
        cast = Cast(self._config, self._hospital, self._routine, seed)
        days = synthetic(self._config, -1 - _FIRST_DAY, seed + 1) + synthetic(self._config, 2, seed, vary=False)
        self._visits = {
            number: cast.visits(day, _SNOOPERS if number >= _FIRST_PLAYED else 0)
            for number, day in enumerate(days, _FIRST_DAY)
        }
        self._played = range(_FIRST_PLAYED if history else -1, 0)
        nurse = self._hospital.staff[0]
        self._samples = {
            note: self._hospital.add_related(rules, nurse)[1]
            for note, rules in (
                ("A person of public interest: always warned", ("vip",)),
                ("Shares your last name: may be warned", ("same_last_name",)),
                ("Lives with you", ("same_last_name", "same_address", "neighbour")),
                ("No connection to you: no alert", ()),
            )
        }
        self._noticed = [self._hospital.add_related(("coworker",), nurse) for _ in range(2)]
        self.steps = sum(len(self._visits[day]) for day in self._played)
        self.accesses = 0
        """How many there were yesterday."""
        self.snoopers: dict[Pair, Fate] = {}
        """What became of yesterday's, by actor and subject."""
        self.planted: dict[Pair, Snooper] = {
            (str(visit.access.actor), str(visit.access.subject)): visit.snooper
            for visit in self._visits[-1]
            if visit.snooper
        }
        """Who yesterday's were."""
        self._exits = ExitStack()

    def __enter__(self) -> Self:
        with ExitStack() as exits:
            self._server = exits.enter_context(Server(settings={"fsync": "off", "jit": "off"}))
            with connect(self._server.dsn(), check=False) as conn:
                conn.execute(f"CREATE DATABASE {_DATABASE}")
            migrate(self._dsn("postgres"))
            self.conn = exits.enter_context(connect(self._dsn("postgres")))
            self._install()
            exits.enter_context(self._mailbox.serving(self._dsn("app")))
            worker = _worker_without_mail(self._dsn("worker"))
            self._working = threading.Thread(target=worker.run, daemon=True)
            self._working.start()
            exits.callback(self._working.join, 5)
            exits.callback(worker.stop)
            self._gate = exits.enter_context(Gate(self._dsn("app")))
            self._exits = exits.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._exits.close()

    def _dsn(self, role: str) -> str:
        return self._server.dsn(_DATABASE, role)

    @property
    def url(self) -> str:
        return f"postgresql://postgres@/{_DATABASE}?host={quote(str(self._server.directory))}&port={PORT}"

    def _install(self) -> None:
        conn = self.conn
        self._hospital.create(conn)
        clock.set_clock(conn, self._today + timedelta(days=self._played[0]))
        apply(conn, self._config)
        for role in ("app", "worker", "auditor"):
            conn.execute(f"CREATE ROLE {role} LOGIN")
            roles.set_role(conn, role, role, held=True)
        conn.execute("GRANT SELECT ON staff, patient, chart TO app")
        self._import_history()

    def _import_history(self) -> None:
        export = self._server.directory / "history.csv"
        with export.open("w", encoding="utf-8") as file:
            file.write("actor,subject,at,action\n")
            for day in range(_FIRST_DAY, self._played[0]):
                honest = [visit.access for visit in self._visits[day] if not visit.snooper]
                midnight = (self._today + timedelta(days=day)).astimezone(UTC)
                file.writelines(
                    f"{actor},{subject},{midnight + timedelta(seconds=int(at * 86_400))},{action}\n"
                    for at, actor, subject, action in sorted(honest + (self._ordinary(day) if self._history else []))
                )
        import_file(self.conn, str(export))

    def _ordinary(self, day: int) -> list[Access]:
        """The day's accesses that match no rule."""
        chance = random.Random(f"{self._seed} day {day}")
        accesses = self._routine.rounds(chance) + self.plots.accesses(day, chance)
        for visit in self._visits[day]:
            if not visit.snooper:
                accesses += self._routine.care(visit.access.subject, visit.access.at, chance)
        return accesses

    def _play(self, day: int, until: float, progress: Callable[[], object]) -> Stage:
        def step() -> None:
            if not self._working.is_alive():
                raise SagdbError("the demo's worker stopped; its error is above")
            progress()

        stage = Stage(self.conn, self._gate, self._config, self._today + timedelta(days=day))
        stage.play(self._visits[day], self._ordinary(day), until, step)
        return stage

    def play_day(self, progress: Callable[[], object]) -> int:
        """Play up to the end of yesterday, and close each day. Returns yesterday's cycle."""
        cycle_id = 0
        for day in self._played:
            stage = self._play(day, 1.0, progress)
            if self._history and day == _FIRST_PLAYED:
                self._mailbox.give_notice(self.conn, *self._noticed[0], self._today + timedelta(days=day, hours=15))
            if cycle_id:
                with connect(self._dsn("auditor")) as conn:
                    judge(conn, cycle_id, self.snoopers, random.Random(f"{self._seed} verdicts {day}"))
            clock.set_clock(self.conn, self._today + timedelta(days=day + 1))
            cycle_id = close_cycles(self.conn)[0]
            stage.note_draw(cycle_id)
            self.accesses, self.snoopers = stage.accesses, stage.fates
        return cycle_id

    def even_chance(self, cycle_id: int) -> float:
        """The chance of an audit if a cycle's whole budget were spread evenly over the pairs that raised its alerts."""
        query = """SELECT sum(cost) FROM (SELECT max(audit_cost) AS cost FROM sagdb.alert WHERE cycle_id = %s
                                          GROUP BY actor, subject) pairs"""
        return min(1.0, self._config.cycle.budget / float(value(self.conn, query, [cycle_id])))

    def start_next_day(self) -> None:
        self._play(0, (datetime.now(UTC) - self._today) / timedelta(days=1), lambda: None)
        clock.release_clock(self.conn)
        with connect(self._dsn("app")) as app, connect(self._dsn("auditor")) as auditor:
            take_complaint(auditor, self.plots)
            reply(app, self._mailbox.take(self.conn, self.plots.complainant.key).link, MANAGERS_ANSWER)
            if missed := [pair for pair, fate in self.snoopers.items() if fate is Fate.MISSED]:
                find_violation(auditor, *missed[0])
            if self._history:
                reply(app, self._mailbox.letters[0].link)
                self._answered = check_reply(auditor, *self._noticed[0])
                self._mailbox.give_notice(self.conn, *self._noticed[1], datetime.now(UTC))

    def console(self) -> "Flask":
        from sagdb.console import create_app
        from sagdb.demo.records import add_mailbox, add_records

        app = create_app(self._dsn("auditor"))
        add_records(app, self._gate, self._dsn("app"), self._hospital.staff[0].key, self._samples)
        if self._answered:
            add_mailbox(app, self._mailbox.letters, self._answered)
        return app
