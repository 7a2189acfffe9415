"""Putting the gateway together, and serving it."""

import logging
from collections.abc import Callable

import psycopg
from flask import Flask, Response, current_app, request

from sagdb.db.connection import Dsn, conninfo
from sagdb.errors import SagdbError
from sagdb.gateway import database, logs
from sagdb.gateway.replies import replies
from sagdb.web.address import PublicUrl
from sagdb.web.hardening import MOST_BYTES, harden, require_host
from sagdb.web.serving import serve


def _admit() -> None:
    # A load balancer asks for /health by address, and not by the public name.
    if request.endpoint != "health":
        require_host(current_app.extensions["url"], "gateway")


def _harden(response: Response) -> Response:
    # A link's address is its secret.
    harden(response, current_app.extensions["url"]).headers["Referrer-Policy"] = "no-referrer"
    return response


def _health() -> tuple[dict[str, str], int]:
    try:
        database.check(current_app.config["SAGDB_DSN"])
    except (psycopg.Error, SagdbError) as error:
        logs.failed("the gateway is not healthy", error)
        return {"status": "unavailable"}, 503
    return {"status": "ok"}, 200


def create_app(dsn: Dsn, public_url: str) -> Flask:
    """The gateway, acting as the database role that `dsn` logs in as, which must hold `app`."""
    url, address = PublicUrl.parse(public_url), conninfo(dsn)
    database.check(address)
    app = Flask("sagdb.gateway", static_folder=None)
    app.config.update(SAGDB_DSN=address, MAX_CONTENT_LENGTH=MOST_BYTES, MAX_FORM_MEMORY_SIZE=MOST_BYTES)
    app.extensions["url"] = url
    for logger in (app.logger, logging.getLogger("waitress")):
        logger.addFilter(logs.withhold)
    app.wsgi_app = url.mount(app.wsgi_app)  # type: ignore[method-assign, assignment]
    app.before_request(_admit)
    app.after_request(_harden)
    app.add_url_rule("/health", "health", _health)
    app.register_blueprint(replies)
    return app


def run(app: Flask, host: str, port: int, proxy: str | None, show: Callable[[str], object]) -> None:
    """Serve until interrupted. Only `proxy`, by default loopback, may name a client's address."""
    serve(app, "gateway", app.extensions["url"], host, port, proxy, show)
