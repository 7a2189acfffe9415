"""Putting the gateway together, and serving it."""

from collections.abc import Callable, Iterable

import psycopg
from flask import Flask, Response, current_app, request
from werkzeug.exceptions import HTTPException

from sagdb.db.connection import Dsn, conninfo
from sagdb.errors import SagdbError
from sagdb.gateway import capacity, database, logs, problems
from sagdb.gateway.api import api, gates
from sagdb.gateway.cds import cds
from sagdb.gateway.issuers import read_issuers
from sagdb.gateway.replies import replies
from sagdb.web.address import PublicUrl
from sagdb.web.hardening import MOST_BYTES, harden, require_host
from sagdb.web.logs import keep_private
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
    faults = {issuer: keys.fault() for issuer, keys in current_app.extensions["issuers"].items()}
    detail = "; ".join(f"the keys of {issuer} {fault}" for issuer, fault in faults.items() if fault)
    if detail:
        logs.log.warning("the gateway is not healthy: %s", detail)
        return {"status": "unavailable", "detail": detail}, 503
    return {"status": "ok"}, 200


def _refused(error: Exception) -> Response | HTTPException:
    for_programs = request.path.startswith(("/v1", "/cds-services"))
    return error if isinstance(error, HTTPException) and not for_programs else problems.answer(error)


def create_app(dsn: Dsn, public_url: str, tokens: str = "", issuers: Iterable[str] = ()) -> Flask:
    """The gateway, acting as the database role that `dsn` logs in as, which must hold `app`.

    `tokens` is as SAGDB_GATEWAY_TOKENS, and each of `issuers` as --cds-issuer.
    """
    url, address = PublicUrl.parse(public_url), conninfo(dsn)
    clients = {"gates": gates(address, tokens), "issuers": read_issuers(issuers)}
    database.check(address)
    app = Flask("sagdb.gateway", static_folder=None)
    app.config.update(SAGDB_DSN=address, MAX_CONTENT_LENGTH=MOST_BYTES, MAX_FORM_MEMORY_SIZE=MOST_BYTES)
    app.extensions.update(clients, url=url)
    app.url_map.merge_slashes = False
    keep_private(app)
    app.wsgi_app = url.mount(app.wsgi_app)  # type: ignore[method-assign, assignment]
    app.before_request(_admit)
    app.after_request(_harden)
    app.add_url_rule("/health", "health", _health)
    app.register_error_handler(Exception, _refused)
    for blueprint in (replies, api, cds):
        app.register_blueprint(blueprint)
    return app


def run(app: Flask, host: str, port: int, proxy: str | None, show: Callable[[str], object]) -> None:
    """Serve until interrupted. Only `proxy`, by default loopback, may name a client's address."""
    serve(app, "gateway", app.extensions["url"], host, port, proxy, show, problems.Unread, capacity.THREADS)
