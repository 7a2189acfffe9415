"""Where the time of a request and of a warning goes."""

import statistics
import time
from collections import defaultdict
from collections.abc import Iterator
from functools import partial

from benchmarks.gate import INSERT, PAIR, REQUEST
from benchmarks.hospital import Hospital
from benchmarks.measuring import Result, in_turns, milliseconds
from sagdb.db.connection import connect, value
from sagdb.deciding.dispatch import Dispatcher

# Each does what the one before it does, and one step more of a request's.
_STEP = """
    CREATE FUNCTION {name}(who text, whom text) RETURNS void
    LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
    BEGIN
        {reading}
        INSERT INTO sagdb.access (logged_at, at, actor, subject, action, source, origin)
        VALUES (sagdb.stamp(), now(), who, whom, 'read', 'gate', 'app');
    END $$"""
_LADDER = {
    "only logging it": "",
    "also finding both people": """PERFORM FROM public.staff, public.patient
                                   WHERE staff_id = who::bigint AND patient_id = whom::bigint;""",
    "also screening it": "PERFORM sagdb.screen(ROW(who, whom, now(), 'read', 'gate', NULL));",
}
_WARNINGS, _WARM_UP, _GAP_SECONDS = 500, 50, 0.002


def _request(hospital: Hospital) -> Iterator[Result]:
    with hospital.site() as site:
        scripts = {"plain": INSERT.format("plain_log")}
        for number, (step, reading) in enumerate(_LADDER.items()):
            site.conn.execute(_STEP.format(name=f"step_{number}", reading=reading))
            scripts[step] = f"{PAIR}SELECT step_{number}(:a, :s);"
        scripts["all of it"] = REQUEST
        rates = in_turns(9, *(partial(hospital.pgbench, site.app_dsn, s, seconds=1) for s in scripts.values()))
        for step, rate in list(zip(scripts, rates, strict=True))[1:]:
            yield Result(f"a request: {step}", rate, "plain INSERT", rates[0], "/s")


def _warning(hospital: Hospital) -> Iterator[Result]:
    """One process plays the gate and the worker in turn, so the time that it takes to wake either is left out."""
    with hospital.site(always_warn=True) as site, connect(site.app_dsn) as app:
        dispatcher, times = Dispatcher(site.conn), defaultdict(list)
        dispatcher.prepare()
        for pair in site.namesakes(_WARM_UP + _WARNINGS):
            began = time.perf_counter()
            ticket = value(app, "SELECT ticket FROM sagdb.request_access(%s, %s)", list(map(str, pair)))
            times["the request and its commit"].append(1000 * (time.perf_counter() - began))
            times["claiming, deciding and recording"].append(milliseconds(dispatcher.step))
            times["reading the decision"].append(
                milliseconds(partial(app.execute, "SELECT sagdb.decision(%s)", [ticket]))
            )
            times["plain"].append(milliseconds(partial(app.execute, "INSERT INTO plain_log DEFAULT VALUES")))
            time.sleep(_GAP_SECONDS)
    medians = {step: statistics.median(taken[_WARM_UP:]) for step, taken in times.items()}
    plain = medians.pop("plain")
    for step, taken in medians.items():
        yield Result(f"a warning: {step}", taken, "plain INSERT", plain, "ms")


def steps(hospital: Hospital) -> Iterator[Result]:
    yield from _request(hospital)
    yield from _warning(hospital)
