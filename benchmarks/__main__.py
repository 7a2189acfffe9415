import os
import platform
from pathlib import Path

import click

from benchmarks import (
    bulk,
    doctor,
    gate,
    leads,
    mail,
    peers,
    profiles,
    regression,
    review,
    scale,
    solver,
    verifying,
    years,
)
from benchmarks.hospital import Hospital
from sagdb.commands.output import print_rows

BENCHMARKS = {
    "solve": solver.solving,
    "request": gate.requests,
    "protect": gate.protected_reads,
    "watch": bulk.watched_day,
    "watch-row": bulk.watched_row,
    "release": regression.beside_release,
    "release-import": regression.import_beside_release,
    "latency": peers.latency,
    "latency-mail": mail.latency_while_mail_hangs,
    "profile": profiles.steps,
    "drain": peers.draining,
    "import": bulk.importing,
    "load": bulk.loading,
    "tenfold": scale.tenfold_day,
    "stored": scale.stored_history,
    "years": years.beside_release,
    "verify": verifying.verifying,
    "leads-real": leads.real_people,
    "leads": leads.speed,
    "leads-large": leads.growth,
    "queue": review.long_queue,
    "doctor": doctor.examining,
}


@click.command()
@click.argument("names", nargs=-1, type=click.Choice(list(BENCHMARKS)))
@click.option("--bindir", type=click.Path(exists=True, path_type=Path), help="Another PostgreSQL's binaries.")
@click.option("--format", "form", type=click.Choice(["table", "csv", "json"]), default="table")
def main(names: tuple[str, ...], bindir: Path | None, form: str) -> None:
    """Run the named benchmarks, or all, on a server of their own with durable commits."""
    results = []
    with Hospital(bindir) as hospital:
        click.echo(
            f"PostgreSQL {hospital.version}, {os.cpu_count()} cores, Python {platform.python_version()}", err=True
        )
        for name in names or BENCHMARKS:
            click.echo(f"running {name}", err=True)
            results += [result.row() for result in BENCHMARKS[name](hospital)]
    print_rows(results, form)


if __name__ == "__main__":
    main()
