"""`sagdb demo`."""

import contextlib
import signal
import time
from collections import Counter
from typing import TYPE_CHECKING

import click

from sagdb.commands.options import PORT, format_option
from sagdb.commands.output import emit, note, paragraphs, print_rows, table
from sagdb.commands.service import show_link

if TYPE_CHECKING:
    from sagdb.demo import Demo


def _snoopers(hospital: "Demo", cycle_id: int) -> str:
    from sagdb.demo.snoopers import Fate, under_random_audits

    counts, chance = Counter(hospital.snoopers.values()), hospital.even_chance(cycle_id)
    expected, harm_at_random = under_random_audits(hospital.planted.values(), chance)
    missed = [hospital.planted[pair] for pair, fate in hospital.snoopers.items() if fate is Fate.MISSED]
    harm = sum(-snooper.wants.auditor_missed for snooper in missed)
    story = (
        f"{len(hospital.snoopers)} snoopers were planted in this day, and sagdb was not told who they are. Each wanted "
        "one record, and weighed his own gain against the real chance of an audit. The policy, `targeted`, spends its "
        "audits on keeping them out of the gravest records, so those who get in are seldom drawn. They follow the "
        "model that it plans for, which real ones may not. Each run has a new secret, so the counts vary."
    )
    comparison = (
        "The last column is what to expect of the same snoopers if nobody were warned, and the same budget were spread "
        f"evenly over the day's alerts: a {chance:.1%} chance of an audit for each. By the hospital's payoffs, those "
        f"who were missed did a harm of {harm:,.0f}; with random audits it would be {harm_at_random:,.0f}."
    )
    lines = [
        {"snoopers": fate.value, "count": counts[fate], "with_random_audits": f"{expected[fate]:.1f}"} for fate in Fate
    ]
    return "\n".join([paragraphs([story, comparison]), table(lines, right=["with_random_audits"])])


def _tell(hospital: "Demo", cycle_id: int, form: str) -> None:
    from sagdb import words
    from sagdb.cases import cases
    from sagdb.demo.snoopers import Fate
    from sagdb.reporting import queries as reports
    from sagdb.reporting.report import report

    conn = hospital.conn
    audits = cases.audits(conn, reviewed=True, cycle_id=cycle_id)
    if form != "table":
        print_rows(audits, form, cases.LIST_COLUMNS)
        return
    found = report(conn, cycle_id)
    total = found.total
    story = (
        f"A working day at a synthetic hospital: {hospital.accesses:,} accesses raised {total['alerts']} alerts. "
        f"sagdb warned {total['warnings']} users, and {total['quits']} of them quit. With a budget of "
        f"{total['budget']:g}, it drew {total['audits']} audits when the cycle closed."
    )
    types = [line | {"type": line["name"]} for line in reports.tally(conn, [cycle_id], "type")]
    shown = [
        {
            "ticket": str(audit["ticket"])[:8],
            "actor": words.named(audit["actor"], audit["actor_name"]),
            "subject": words.named(audit["subject"], audit["subject_name"]),
            "type": audit["type"],
            "probability": audit["probability"],
            "planted": "snooper" if hospital.snoopers.get((audit["actor"], audit["subject"])) is Fate.DRAWN else "",
        }
        for audit in audits
    ]
    parts = [paragraphs([story]), table(types, ("type", "alerts", "warnings", "quits", "audits"))]
    parts += ["The audit set (every name is invented)\n", table(shown), f"Seal: {found.cycles[0]['seal']}\n"]
    emit("\n".join([*parts, _snoopers(hospital, cycle_id)]))


@click.command()
@click.option("--keep", is_flag=True, help="Hold the database open afterwards, and print its DSN.")
@click.option("--serve", is_flag=True, help="Then open the console, with sample patient records and notices.")
@click.option("--port", type=PORT, default=0, help="The port for --serve. Default: a free one.")
@click.option("--seed", type=click.IntRange(0), default=1, show_default=True, help="For the people and their day.")
@format_option()
def demo(keep: bool, serve: bool, port: int, seed: int, form: str) -> None:
    """Play a day at a synthetic hospital, on a throwaway database."""
    from tqdm import tqdm

    from sagdb.demo import Demo
    from sagdb.embedded import require_platform

    require_platform()
    for name in ("SIGINT", "SIGTERM", "SIGHUP"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.default_int_handler)
    with Demo(seed, history=serve) as hospital:
        # With `disable=None`, the bar prints only on a terminal.
        with tqdm(
            total=hospital.steps, desc="Playing", unit=" visits", leave=False, mininterval=0.5, disable=None
        ) as bar:
            cycle_id = hospital.play_day(bar.update)
        _tell(hospital, cycle_id, form)
        if not (keep or serve):
            note("Next: `sagdb demo --serve` opens the console on this hospital.")
            return
        hospital.start_next_day()
        click.echo(f"\nexport SAGDB_DSN='{hospital.url}'", err=form != "table")
        note("The database and its worker are running. Ctrl-C stops and removes them.")
        if serve:
            from sagdb.console import run

            note(f"{hospital.plots.hint} Every name is invented.")
            run(hospital.console(), port, show_link, browse=True)
            return
        with contextlib.suppress(KeyboardInterrupt):
            while True:
                time.sleep(3600)
