"""A warning's round trip while the mail server hangs."""

import os
import socket
import time
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from unittest.mock import patch

from benchmarks.hospital import Hospital
from benchmarks.measuring import Result, milliseconds, percentile
from sagdb import Gate
from sagdb.config import from_document
from sagdb.db import settings
from sagdb.db.connection import value
from sagdb.installation.applying import apply

_ROUND_TRIPS, _WARM_UP, _NOTICES = 1000, 50, 100


def latency_while_mail_hangs(hospital: Hospital) -> Iterator[Result]:
    """Two sites take turns. One has notices waiting for a server that accepts connections and never answers."""
    with ExitStack() as exits:
        silent = exits.enter_context(socket.create_server(("127.0.0.1", 0)))
        hanging, plain = (exits.enter_context(hospital.site(always_warn=True)) for _ in range(2))
        document = settings.load(hanging.conn).document
        document["mail"] = {"sender": "privacy@hospital.example"}
        document["actors"]["email"] = "'staff' || staff_id || '@hospital.example'"
        for spec in document["types"].values():
            spec["notice"] = True
        apply(hanging.conn, from_document(document))
        pairs = hanging.namesakes(_NOTICES + _WARM_UP + _ROUND_TRIPS)
        for site, server in ((hanging, f"smtp://127.0.0.1:{silent.getsockname()[1]}"), (plain, "")):
            insert = "INSERT INTO watched_log (staff_id, patient_id) VALUES (%s, %s)"
            site.conn.cursor().executemany(insert, pairs[:_NOTICES])
            with patch.dict(os.environ, SAGDB_SMTP=server):
                exits.enter_context(site.worker())
        silent.settimeout(30)
        exits.enter_context(silent.accept()[0])
        times: dict[Gate, list[float]] = {exits.enter_context(Gate(site.app_dsn)): [] for site in (hanging, plain)}
        for pair in pairs[_NOTICES:]:
            for gate, taken in times.items():
                taken.append(milliseconds(partial(gate.request, *pair)))
                time.sleep(0.005)
        assert value(hanging.conn, "SELECT mail_waiting FROM sagdb.health") == _NOTICES
    for which, limit in ((50, 1.1), (99, None)):
        ours, theirs = (percentile(taken[_WARM_UP:], which) for taken in times.values())
        yield Result(f"request to warning while mail hangs, p{which}", ours, "no mail", theirs, "ms", at_most=limit)
