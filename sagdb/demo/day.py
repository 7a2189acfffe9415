"""The demo's days, played through the real triggers, gate and worker on a clock that is set by hand."""

import random
import threading
import tomllib
from collections.abc import Callable
from contextlib import ExitStack
from datetime import UTC, datetime, time, timedelta
from typing import TYPE_CHECKING, Self
from urllib.parse import quote
from zoneinfo import ZoneInfo

from sagdb.applying import apply
from sagdb.closing import close_cycles
from sagdb.config import Config, from_document, starter
from sagdb.db import clock, roles
from sagdb.db.connection import connect
from sagdb.db.migrate import migrate
from sagdb.demo.hospital import Hospital
from sagdb.embedded import PORT, Server
from sagdb.errors import SagdbError
from sagdb.gate import Gate
from sagdb.importing import import_file
from sagdb.simulation.arrivals import Day, synthetic
from sagdb.worker import Worker

if TYPE_CHECKING:
    from flask import Flask

_HISTORY_DAYS = 14
_DAILY_ACCESSES = 192_000
_DATABASE = "hospital"
_REASONS = ("Covering for a colleague", "Scheduling a follow-up", "On call tonight", "Checking lab results")


def _afternoon_zone() -> ZoneInfo:
    """A zone where it is mid-afternoon now, so that the console has most of a day to show."""
    offset = (15 - datetime.now(UTC).hour + 11) % 24 - 11
    return ZoneInfo(f"Etc/GMT{-offset:+d}")


def _config(zone: ZoneInfo) -> Config:
    document = tomllib.loads(starter())
    document["cycle"] |= {"timezone": zone.key, "weekend": [], "timeout": "5 s"}
    for party in ("actors", "subjects"):
        document[party]["display"] = ["first_name", "last_name"]
    document["rules"]["vip"] = {"when": "subject.is_vip", "explain": "The patient is a person of public interest."}
    vip = {"rules": ["vip"], "expected_alerts": 0, "warn": "always"}
    document["types"]["vip"] = document["types"]["household"] | vip
    document["watch"] = [{"table": "access_log", "actor": "staff_id", "subject": "patient_id", "at": "accessed_at"}]
    document["protect"] = [{"table": "chart", "subject": "patient_id"}]
    return from_document(document)


class Demo:
    """Yesterday is played and closed. Today, if wanted, is played up to the present and left running."""

    def __init__(self, seed: int) -> None:
        self._random, zone = random.Random(seed), _afternoon_zone()
        self._config = _config(zone)
        self._today = datetime.combine(datetime.now(zone).date(), time(), zone)
        self._hospital = Hospital(seed, staff=400, patients=20_000)
        self._history = [self._cast(day) for day in synthetic(self._config, _HISTORY_DAYS, seed + 1)]
        yesterday, today = map(self._cast, synthetic(self._config, 2, seed, vary=False))
        self._days = {-1: yesterday, 0: today}
        nurse = self._hospital.staff[0]
        self._samples = {
            note: self._hospital.add_related(rules, nurse)[1]
            for note, rules in (
                ("A person of public interest: always warned", ()),
                ("Shares your last name: may be warned", ("same_last_name",)),
                ("Lives with you", ("same_last_name", "same_address", "neighbour")),
                ("No connection to you: no alert", ()),
            )
        }
        self.steps, self.accesses = len(yesterday), 0
        self._exits = ExitStack()

    def _cast(self, day: Day) -> list[tuple[float, int, int]]:
        return [(at, *self._hospital.add_related(self._config.types[index].rules)) for at, index in day.alerts]

    def __enter__(self) -> Self:
        with ExitStack() as exits:
            self._server = exits.enter_context(Server(settings={"fsync": "off"}))
            with connect(self._server.dsn(), check=False) as conn:
                conn.execute(f"CREATE DATABASE {_DATABASE}")
            migrate(self._dsn("postgres"))
            self.conn = exits.enter_context(connect(self._dsn("postgres")))
            self._install()
            worker = Worker(self._dsn("worker"))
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
        conn.execute("UPDATE patient SET is_vip = true WHERE patient_id = %s", [next(iter(self._samples.values()))])
        clock.set_clock(conn, self._today - timedelta(days=1))
        apply(conn, self._config)
        for role in ("app", "worker", "auditor"):
            conn.execute(f"CREATE ROLE {role} LOGIN")
            roles.set_role(conn, role, role, held=True)
        conn.execute("GRANT SELECT ON staff, patient, chart TO app")
        export = self._server.directory / "history.csv"
        lines = [
            f"{actor},{subject},{self._today + timedelta(days=number - _HISTORY_DAYS - 1 + at)}\n"
            for number, day in enumerate(self._history)
            for at, actor, subject in day
        ]
        export.write_text("actor,subject,at\n" + "".join(lines))
        import_file(conn, str(export))

    def _play(self, day: int, until: datetime, progress: Callable[[], object]) -> None:
        alerts = self._days[day]
        for number, (at, actor, subject) in enumerate(alerts):
            moment = self._today + timedelta(days=day + at)
            if moment >= until:
                break
            if not self._working.is_alive():
                raise SagdbError("the demo's worker stopped; its error is above")
            clock.set_clock(self.conn, moment)
            if number % 20 == 0:
                count = _DAILY_ACCESSES * min(20, len(alerts) - number) // len(alerts)
                self._hospital.log_ordinary(self.conn, count)
                self.accesses += count
            decision = self._gate.request(actor, subject)
            if decision.outcome == "warn":
                proceeds = self._random.random() >= self._config.types[0].payoffs.quit_probability
                self._gate.respond(decision.ticket, proceeds, self._random.choice(_REASONS) if proceeds else None)
            self.accesses += 1
            progress()

    def play_day(self, progress: Callable[[], object]) -> int:
        """Play yesterday and close it. Returns its cycle."""
        self._play(-1, self._today, progress)
        clock.set_clock(self.conn, self._today)
        return close_cycles(self.conn)[0]

    def start_next_day(self) -> None:
        self._play(0, datetime.now(UTC), lambda: None)
        clock.release_clock(self.conn)

    def console(self) -> "Flask":
        from sagdb.console import create_app
        from sagdb.demo.records import add_records

        app = create_app(self._dsn("auditor"))
        add_records(app, self._gate, self._dsn("app"), self._hospital.staff[0].key, self._samples)
        return app
