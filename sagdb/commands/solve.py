"""`sagdb solve`."""

from pathlib import Path
from typing import Any

import click

from sagdb.commands.options import format_option, setting_options
from sagdb.commands.output import emit, note, paragraphs, print_rows, sheet_text
from sagdb.game import POLICIES


@click.command()
@click.argument("file", type=click.Path(path_type=Path), default="sagdb.toml")
@click.option("--policy", type=click.Choice(POLICIES), help="Instead of the file's cycle.policy.")
@setting_options
@format_option()
def solve(file: Path, form: str, **settings: Any) -> None:
    """Explain a configuration's policy at the start of a cycle."""
    from sagdb.config import read
    from sagdb.reporting.briefing import briefing, no_better_than_chance, sentence
    from sagdb.reporting.policy import period, policy_rows, policy_sentences

    config = read(file, planning=True).with_cycle(**settings)
    cycle = config.cycle
    plan = config.terms.solve(config.expected, cycle.spendable)
    rows = policy_rows(config, plan, config.expected, cycle.spendable)
    if config.assumption:
        note(f"Assumed: {config.assumption}.")
    shortfalls = config.shortfalls(config.expected, cycle.spendable)
    if form != "table":
        for shortfall in shortfalls:
            note(sentence(shortfall))
        if doubt := no_better_than_chance(config):
            note(doubt)
        print_rows(rows, form)
        return
    head = (
        f"Policy {cycle.policy}: a budget of {cycle.budget:g}, of which {cycle.spendable:g} is spent as "
        f"alerts come, for about {sum(config.expected):.0f} alerts {period(config)}."
    )
    if unset := [spec.name for spec in config.types if not spec.reach_given]:
        head += (
            f" Where reach is not set ({len(unset)} of {len(config.types)} types), it takes every alert to come by the "
            "gate, and so to be warnable. The console's Rules page uses the reach that sagdb has learnt."
        )
    parts = [paragraphs([head, *map(sentence, shortfalls)])]
    parts += map(sheet_text, briefing(config, rows, cycle.spendable, period(config)))
    emit("\n".join([*parts, paragraphs([" ".join(policy_sentences(config, plan, rows))])]))
