"""`sagdb solve`."""

from pathlib import Path
from typing import Any

import click

from sagdb.commands.options import format_option, setting_options
from sagdb.commands.output import emit, note, paragraphs, print_rows, table
from sagdb.game import POLICIES


@click.command()
@click.argument("file", type=click.Path(path_type=Path), default="sagdb.toml")
@click.option("--policy", type=click.Choice(POLICIES), help="Instead of the file's cycle.policy.")
@setting_options
@format_option()
def solve(file: Path, form: str, **settings: Any) -> None:
    """Explain a configuration's policy at the start of a cycle."""
    from sagdb.config import read
    from sagdb.reporting.policy import policy_rows, policy_sentences
    from sagdb.reporting.words import percent

    config = read(file, planning=True).with_cycle(**settings)
    cycle = config.cycle
    plan = config.terms.solve(config.expected, cycle.spendable)
    rows = policy_rows(config, plan, config.expected, cycle.spendable)
    if config.assumption:
        note(f"Assumed: {config.assumption}.")
    if form != "table":
        print_rows(rows, form)
        return
    shares = ("warned", "audited", "audited_if_warned", "audited_if_silent")
    shown = [row | {key: percent(row[key]) for key in shares} for row in rows]
    head = (
        f"Policy {cycle.policy}: a budget of {cycle.budget:g}, of which {cycle.spendable:g} is spent as "
        f"alerts come, for about {sum(config.expected):.0f} alerts a cycle."
    )
    body = table(shown, ("type", "expected_alerts", *shares), 1, right=shares)
    emit("\n".join([paragraphs([head]), body, paragraphs(policy_sentences(config, plan, rows))]))
