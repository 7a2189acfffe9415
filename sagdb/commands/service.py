"""The commands that keep running."""

import logging
import os
import signal

import click

from sagdb.commands.options import PORT, dsn_option
from sagdb.commands.output import note


@click.command()
@dsn_option
@click.option("--once", is_flag=True, help="Drain the queue and exit.")
@click.option("--metrics-port", type=PORT, help="Serve /metrics and /health on this port.")
@click.option("--metrics-host", default="127.0.0.1", show_default=True, help="The address to serve them on.")
@click.option("--log-format", type=click.Choice(["text", "json"]), default="text", show_default=True)
def worker(dsn: str | None, once: bool, metrics_port: int | None, metrics_host: str, log_format: str) -> None:
    """Decide alerts as they come, as a service.

    Any number may run at once. SIGTERM stops one after the batch in hand.
    """
    from sagdb.worker import Worker
    from sagdb.worker.logs import log_to_stderr
    from sagdb.worker.monitor import Monitor

    log = log_to_stderr(log_format == "json")
    if once:
        log.info("drained the queue", extra={"decided": Worker(dsn).run_once()})
        return
    monitor = None
    if metrics_port is not None:
        monitor = Monitor()
        log.info("serving /metrics and /health", extra={"port": monitor.serve(metrics_host, metrics_port)})
    service = Worker(dsn, monitor)
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: service.stop())
    service.run()


def show_link(link: str) -> None:
    click.echo(f"Open the console at {link}")


@click.command()
@dsn_option
@click.option("--port", type=PORT, default=8765, show_default=True, help="0 picks a free one.")
@click.option("--public-url", metavar="URL", help="Serve a team, who reach a TLS proxy at this URL and log in.")
@click.option("--host", metavar="IP", help="With --public-url: the address to listen on. Default: 127.0.0.1.")
@click.option("--proxy", metavar="IP", help="With --public-url: the address of the proxy. Default: loopback.")
def serve(
    dsn: str | None, port: int, public_url: str | None = None, host: str | None = None, proxy: str | None = None
) -> None:
    """Open the privacy officer's console, on this machine or for a team.

    By default it acts as the database role that you connect as, and each printed link admits one browser.
    With --public-url, each officer logs in with their own role and password, and acts as that role.
    """
    from sagdb.console import create_app, create_team_app, run, run_team

    if public_url is None and (host is not None or proxy is not None):
        raise click.UsageError("--host and --proxy go with --public-url.")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if public_url is None:
        run(create_app(dsn), port, show_link)
    else:
        app = create_team_app(dsn, public_url)
        logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s")
        logging.getLogger("sagdb.console").setLevel(logging.INFO)
        run_team(app, host or "127.0.0.1", port, proxy, click.echo)
    note("The console has stopped.")


@click.command()
@dsn_option
@click.option("--public-url", metavar="URL", required=True, help="Where staff reach it: the same as mail.gateway_url.")
@click.option("--host", metavar="IP", default="127.0.0.1", show_default=True, help="The address to listen on.")
@click.option("--port", type=PORT, default=8766, show_default=True, help="0 picks a free one.")
@click.option("--proxy", metavar="IP", help="The address of the TLS proxy. Default: loopback.")
@click.option("--cds-issuer", metavar="ISS=KEYS", multiple=True, help="An EHR, and its JWKS file or https URL.")
def gateway(
    dsn: str | None, public_url: str, host: str, port: int, proxy: str | None, cds_issuer: tuple[str, ...]
) -> None:
    """Serve the reply page, the gate over HTTP, and CDS Hooks.

    Connect as a role that holds `app`, and put a TLS proxy in front. The gate's clients are those in
    SAGDB_GATEWAY_TOKENS, as name:token,name:token.
    """
    from sagdb.gateway import create_app, run

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s")
    run(
        create_app(dsn, public_url, os.environ.get("SAGDB_GATEWAY_TOKENS", ""), cds_issuer),
        host,
        port,
        proxy,
        click.echo,
    )
    note("The gateway has stopped.")
