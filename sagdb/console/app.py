"""Putting the console together, and serving it."""

import contextlib
import logging
import os
import sys
import threading
import webbrowser
from collections.abc import Callable
from pathlib import Path

import psycopg
from flask import Flask, g
from jinja2 import ChoiceLoader, FileSystemLoader
from waitress.server import create_server
from werkzeug.exceptions import HTTPException

from sagdb.cases import cases
from sagdb.console import forms
from sagdb.console.admission import Admission
from sagdb.console.casework import work
from sagdb.console.credentials import Database
from sagdb.console.leads import leads
from sagdb.console.logins import Logins
from sagdb.console.pages import pages
from sagdb.console.people import people
from sagdb.console.sealing import sealing
from sagdb.db import settings
from sagdb.db.connection import Dsn, connect, conninfo
from sagdb.errors import SagdbError
from sagdb.reporting import html
from sagdb.web.address import LOOPBACK, PublicUrl
from sagdb.web.logs import keep_private
from sagdb.web.serving import serve


def _console() -> Flask:
    """The pages, still without a way in or a database."""
    app = Flask(__name__, static_folder=None)
    app.jinja_loader = ChoiceLoader([FileSystemLoader(Path(__file__).with_name("templates")), html.LOADER])
    html.equip(app.jinja_env).globals.update(more_links=[], fields_for=forms.fields_for)
    keep_private(app)
    app.register_blueprint(pages)
    app.register_blueprint(people)
    app.register_blueprint(work)
    app.register_blueprint(leads)
    app.register_blueprint(sealing)
    for kind in (HTTPException, psycopg.Error, SagdbError):
        app.register_error_handler(kind, forms.refused)
    app.teardown_request(lambda _: g.conn.close() if "conn" in g else None)
    return app


def create_app(dsn: Dsn) -> Flask:
    """The console, acting as the database role that `dsn` logs in as."""
    with connect(dsn, writes=False) as conn:
        settings.load(conn)
        cases.open_count(conn)
    app = _console()
    app.config["SAGDB_DSN"] = conninfo(dsn, writes=False)
    app.extensions["admission"] = Admission(app)
    app.extensions["connect"] = lambda: connect(app.config["SAGDB_DSN"])
    return app


def create_team_app(dsn: Dsn, public_url: str) -> Flask:
    """The console for officers who log in as their own roles. `dsn` says only where the database is."""
    app, url = _console(), PublicUrl.parse(public_url)
    logins = app.extensions["logins"] = Logins(app, Database(dsn), url)
    app.extensions["connect"] = logins.connect
    return app


def run_team(app: Flask, host: str, port: int, proxy: str | None, show: Callable[[str], object]) -> None:
    """Serve a team's console until interrupted. Only `proxy`, by default loopback, may name a client's address."""
    serve(app, "console", app.extensions["logins"].url, host, port, proxy, show)


def run(app: Flask, port: int, show: Callable[[str], object], *, browse: bool = False) -> None:
    """Serve on loopback until interrupted. `show` is given each link that admits a browser."""
    logging.getLogger("waitress.queue").setLevel(logging.ERROR)
    try:
        server = create_server(app, host=LOOPBACK, port=port, ident="sagdb")
    except OSError as error:
        raise SagdbError(f"cannot listen on port {port}: {error.strerror}; choose another with --port") from None
    admission: Admission = app.extensions["admission"]

    def link() -> str:
        return f"http://{LOOPBACK}:{server.effective_port}/?token={admission.token}"  # type: ignore[union-attr]

    admission.on_token = lambda: show(link())
    with contextlib.suppress(KeyboardInterrupt), contextlib.closing(server):
        show(link())
        # Without a desktop, a text browser would take over the terminal and use up the link.
        if browse and (sys.platform == "darwin" or {"DISPLAY", "WAYLAND_DISPLAY"} & os.environ.keys()):
            threading.Thread(target=webbrowser.open, args=[link()], daemon=True).start()
        server.run()
