"""The commands that keep running."""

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
def serve(dsn: str | None, port: int) -> None:
    """Open the privacy officer's console, on this machine only.

    It acts as the database role that you connect as. Each printed link admits one browser.
    """
    from sagdb.console import create_app, run

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    run(create_app(dsn), port, show_link)
    note("The console has stopped.")
