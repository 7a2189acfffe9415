"""Prometheus metrics and a health check. They carry counts and times, never a key."""

import json
import threading
import time
from collections.abc import Iterable, Iterator
from socketserver import ThreadingMixIn
from wsgiref.simple_server import WSGIRequestHandler, WSGIServer, make_server
from wsgiref.types import StartResponse, WSGIEnvironment

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, Metric, make_wsgi_app
from prometheus_client.core import GaugeMetricFamily

from sagdb.db.connection import Row
from sagdb.db.queue import SLOW_QUEUE_SECONDS
from sagdb.deciding.batch import Batch
from sagdb.errors import SagdbError
from sagdb.game.planner import FALLBACK
from sagdb.installation.arrivals import Way

STALE_SECONDS = 10
_LATENCY_BUCKETS = (0.001, 0.002, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 5, 30)
_GAUGES = {
    "queue_age": ("queue_age_seconds", "How long the oldest queued entry has waited."),
    "queued": ("queued", "Tickets in the queue."),
    "set_aside": ("set_aside", "Tickets that could not be decided."),
    "unscreened": ("unscreened", "Accesses whose screening is incomplete."),
    "backlog": ("backlog", "The part of those that waits for the worker, under screen = later."),
    "backlog_age": ("backlog_age_seconds", "How long the oldest of them has waited."),
    "mail_waiting": ("mail_waiting", "Notices, questions and digests that are ready to be mailed."),
    "mail_age": ("mail_age_seconds", "How long the oldest of them has waited."),
    "mail_failed": ("mail_failed", "Mails that could not be delivered in the last 7 days."),
    "notices_dropped": ("notices_dropped", "Notices over max_notices in the last 7 days."),
    "remaining": ("budget_remaining", "What is left of the running cycle's budget."),
}
_COMPARED = {
    "faults": "Faults that leave accesses unseen or rows unguarded.",
    "cautions": "Lesser differences from what should be installed.",
}


def _arrival_gauges(ways: list[Way], missing_days: int, is_close_overdue: bool) -> Iterator[Metric]:
    last = GaugeMetricFamily("sagdb_last_access_timestamp_seconds", "When a way in last brought one.", labels=["way"])
    quiet = GaugeMetricFamily(
        "sagdb_way_in_quiet", "1 while a way in brings no access although it should.", labels=["way"]
    )
    for way in ways:
        quiet.add_metric([way["way"]], way["state"] == "quiet")
        if way["last_at"]:
            last.add_metric([way["way"]], way["last_at"].timestamp())
    yield from (last, quiet)
    yield GaugeMetricFamily("sagdb_missing_days", "Days that the live imports lack.", missing_days)
    yield GaugeMetricFamily(
        "sagdb_close_overdue", "1 while ended cycles wait too long for their close.", is_close_overdue
    )


class _Server(ThreadingMixIn, WSGIServer):
    daemon_threads = True


class _QuietHandler(WSGIRequestHandler):
    def log_message(self, format: str, *args: object) -> None:
        pass


def _with(known: dict[str, str], key: str, text: str | None) -> dict[str, str]:
    return known | {key: text} if text else {other: kept for other, kept in known.items() if other != key}


class Monitor:
    def __init__(self) -> None:
        registry = CollectorRegistry()
        self._metrics = make_wsgi_app(registry)
        self._decisions = Counter("sagdb_decisions", "Alerts decided.", ["signal"], registry=registry)
        self._timeouts = Counter("sagdb_timeouts", "Requests that timed out undecided.", registry=registry)
        self._fallbacks = Counter("sagdb_fallbacks", "Alerts decided by sse after a failure.", registry=registry)
        self._latency = Histogram(
            "sagdb_decision_latency_seconds", "From queue to decision.", buckets=_LATENCY_BUCKETS, registry=registry
        )
        self._failing_gauge = Gauge("sagdb_duty_failing", "1 while a duty fails.", ["duty"], registry=registry)
        self._failures = Counter("sagdb_duty_failures", "Failed runs of a duty.", ["duty"], registry=registry)
        self._installation: dict[str, list[str]] = {}
        self._changing = threading.Lock()
        # The server's threads read these three, so they are replaced and never changed in place.
        self._problems: dict[str, str] = {}
        self._failing: dict[str, str] = {}
        self._state: dict[str, float] = {}
        self._known: set[str] = set()
        self._seen_at: float | None = None
        self._arrivals: tuple[list[Way], int, bool] | None = None
        registry.register(self)

    def collect(self) -> Iterator[Metric]:
        """The gauges that are read from the database. One that is stale is left out, since it would look healthy."""
        is_fresh = self._is_fresh()
        yield GaugeMetricFamily("sagdb_database_up", "1 if the database's state was read in the last 10 s.", is_fresh)
        if not is_fresh:
            return
        for key, (name, text) in _GAUGES.items():
            yield GaugeMetricFamily(f"sagdb_{name}", text, self._state[key])
        if "comparison" not in self._failing:
            for key, details in self._installation.items():
                yield GaugeMetricFamily(f"sagdb_{key}", _COMPARED[key], len(details))
        if self._arrivals and "arrivals" not in self._failing:
            yield from _arrival_gauges(*self._arrivals)

    def _is_fresh(self) -> bool:
        return self._seen_at is not None and time.monotonic() - self._seen_at <= STALE_SECONDS

    def observe_batch(self, batch: Batch) -> None:
        now = time.time()
        for alert, (queued_at, timed_out) in zip(batch.changes.decided, batch.waits, strict=True):
            self._decisions.labels(alert["signal"]).inc()
            self._latency.observe(max(0.0, now - queued_at))
            self._timeouts.inc(timed_out)
            self._fallbacks.inc(alert["policy"] == FALLBACK)

    def observe_state(self, health: Row, cycle: Row | None) -> None:
        values = health | (cycle or {})
        self._state = {key: float(values.get(key) or 0) for key in _GAUGES}
        self._seen_at = time.monotonic()

    def observe_duty(self, duty: str, cause: str | None) -> None:
        """One run of a duty, with the kind of error if it failed. By itself this does not make /health fail."""
        if cause or duty in self._failing or duty not in self._known:
            self._known.add(duty)
            self._failing = _with(self._failing, duty, cause)
            self._failing_gauge.labels(duty).set(cause is not None)
            self._failures.labels(duty).inc(cause is not None)

    def observe_problem(self, source: str, problem: str | None) -> None:
        """Have /health answer 503 with `problem`, until the same source reports None."""
        with self._changing:
            self._problems = _with(self._problems, source, problem)

    def observe_installation(self, faults: list[str], cautions: list[str]) -> None:
        """The comparison's findings. They name tables and roles, never a key."""
        self._installation = {"faults": faults, "cautions": cautions}

    def observe_arrivals(self, ways: list[Way], missing_days: int, is_close_overdue: bool) -> None:
        self._arrivals = ways, missing_days, is_close_overdue

    def _problem(self) -> str | None:
        found = [*self._problems.values(), self._state_problem()]
        if faults := self._installation.get("faults"):
            found.append(f"the installation is faulty: {faults[0]}")
        return "; ".join(filter(None, found)) or None

    def _state_problem(self) -> str | None:
        if not self._is_fresh():
            # A reported problem is the better explanation of why the state is old.
            return None if self._problems else "no contact with the database"
        if self._state["backlog_age"] > SLOW_QUEUE_SECONDS:
            return "screening is behind"
        return "the queue is not moving" if self._state["queue_age"] > SLOW_QUEUE_SECONDS else None

    def _application(self, environ: WSGIEnvironment, start: StartResponse) -> Iterable[bytes]:
        if environ["PATH_INFO"] == "/metrics":
            body: Iterable[bytes] = self._metrics(environ, start)
            return body
        if environ["PATH_INFO"] not in ("/health", "/healthz"):
            start("404 Not Found", [("Content-Type", "text/plain")])
            return [b"Try /metrics or /health.\n"]
        problem = self._problem()
        start("503 Service Unavailable" if problem else "200 OK", [("Content-Type", "application/json")])
        answer = {"healthy": problem is None, "problem": problem, "failing": self._failing}
        state = self._state if self._is_fresh() else dict.fromkeys(self._state)
        return [json.dumps(answer | state | self._installation).encode()]

    def serve(self, host: str, port: int) -> int:
        """Answer on a background thread. Returns the port, which matters if 0 was asked for."""
        try:
            server = make_server(host, port, self._application, _Server, _QuietHandler)
        except OSError as error:
            raise SagdbError(f"cannot listen on {host}:{port}: {error.strerror}; change --metrics-port") from None
        threading.Thread(target=server.serve_forever, name="metrics", daemon=True).start()
        return server.server_port
