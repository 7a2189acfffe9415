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
from flask import Flask, g, render_template
from jinja2 import ChoiceLoader, FileSystemLoader
from waitress.server import create_server
from werkzeug.exceptions import HTTPException

from sagdb.console.admission import Admission
from sagdb.console.leads import leads
from sagdb.console.pages import pages
from sagdb.console.people import people
from sagdb.db import cases, settings
from sagdb.db.connection import Dsn, connect, conninfo, describe
from sagdb.errors import SagdbError
from sagdb.reporting import html

LOOPBACK = "127.0.0.1"


def _problem(error: Exception) -> tuple[str, int]:
    if isinstance(error, HTTPException):
        title, text, code = error.name, error.description, error.code or 500
    elif isinstance(error, psycopg.Error):
        title, text, code = "The database refused", describe(error), 503
    else:
        title, text, code = "Something needs mending", str(error), 503
    return render_template("problem.html", heading=title, text=text), code


def create_app(dsn: Dsn) -> Flask:
    """The console, acting as the database role that `dsn` logs in as."""
    with connect(dsn, writes=False) as conn:
        settings.load(conn)
        cases.open_count(conn)
    app = Flask(__name__, static_folder=None)
    app.config["SAGDB_DSN"] = conninfo(dsn, writes=False)
    app.jinja_loader = ChoiceLoader([FileSystemLoader(Path(__file__).with_name("templates")), html.LOADER])
    html.equip(app.jinja_env).globals["more_links"] = []
    app.extensions["admission"] = Admission(app)
    app.register_blueprint(pages)
    app.register_blueprint(people)
    app.register_blueprint(leads)
    for kind in (HTTPException, psycopg.Error, SagdbError):
        app.register_error_handler(kind, _problem)
    app.teardown_request(lambda _: g.conn.close() if "conn" in g else None)
    return app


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
