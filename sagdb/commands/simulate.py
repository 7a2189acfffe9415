"""`sagdb simulate`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

from sagdb.commands.options import (
    SETTINGS,
    Amount,
    at_option,
    date_order_option,
    dsn_option,
    format_option,
    local_database,
    read_options,
    reading_options,
    setting_options,
)
from sagdb.commands.output import emit, note, paragraphs, print_rows, table
from sagdb.errors import SagdbError
from sagdb.game import POLICIES
from sagdb.game.planner import PACINGS
from sagdb.simulation import ATTACKERS, BASELINES

if TYPE_CHECKING:
    from sagdb.config import Config
    from sagdb.simulation.arrivals import Day
    from sagdb.simulation.compare import Result

_HISTORY_DAYS, _SYNTHETIC_DAYS = 41, 30


def _paper(seed: int, form: str) -> None:
    from tqdm import tqdm

    from sagdb.simulation import paper

    cells = len(paper.PUBLISHED_GAINS) + len(paper.PUBLISHED_UTILITIES)
    with tqdm(total=cells, unit=" cells", leave=False, disable=None) as bar:
        rows = paper.run_protocol(seed, bar.update)
    if form != "table":
        print_rows(rows, form)
        note(paper.CAVEAT)
        return
    gains: list[dict[str, Any]] = [row | {"reserve": f"{row['reserve']:.0%}"} for row in rows if row["table"] == "gain"]
    figures = ("mean", "sd", "percent", "published_mean", "published_sd", "published_percent")
    off = sum(abs(row["percent"] - row["published_percent"]) for row in gains) / len(gains)
    parts = [
        "The auditor's gain from ossp over online sse, per alert, over 15 test days\n",
        table(gains, ("budget", "quit_loss", "reserve", *figures), 2, right=["reserve"]),
        "The auditor's utility under ossp at a budget of 50, as the quit probability falls\n",
        table(rows[len(gains) :], ("quit_loss", "quit_factor", *figures[:2], *figures[3:5]), 2),
        paragraphs([f"The gains differ from the published ones by {off:.1f} points on average.", paper.CAVEAT]),
    ]
    emit("\n".join(parts))


def _sweep(config: "Config", policies: tuple[str, ...], days: "list[Day]", form: str, plot: Path | None) -> None:
    from sagdb.simulation.sweep import sweep

    if set(policies) & set(BASELINES):
        raise click.UsageError(f"--sweep takes the policies {', '.join(POLICIES)}.")
    expected = config.expected
    if days:
        expected = (sum(day.counts(len(expected)).sum(axis=1) for day in days) / len(days)).tolist()  # type: ignore[union-attr]
    policies = policies or tuple(dict.fromkeys([config.cycle.policy, "sse", "robust"]))
    rows = sweep(config, policies, expected)
    enough = rows[0]["deters_at"]
    if form == "table":
        emit(table(rows, list(rows[0])[:-1], 1) + "\n")
        whole = enough / (1 - config.cycle.reserve)
        emit(paragraphs([f"Spending {enough:.1f} deters outright: a budget of {whole:.1f} with the reserve."]))
    else:
        print_rows(rows, form)
    if plot:
        from sagdb.reporting import plots

        titles = {
            "auditor_utility": "The auditor's utility",
            "worst_type_utility": "...if her worst type is attacked",
            "warnings": "Warnings a cycle",
        }
        series = {t: {p: [r[key] for r in rows if r["policy"] == p] for p in policies} for key, t in titles.items()}
        plots.save(plots.panels("budget", [r["budget"] for r in rows if r["policy"] == policies[0]], series), plot)


def _print_results(results: "list[Result]", attackers: tuple[str, ...], form: str, plot: Path | None) -> None:
    rows = [row for result in results for row in result.rows(attackers)]
    if form == "table":
        duels = [
            {"policy": result.policy}
            | {name: "{:z.0f} / {:z.0f}".format(*result.by_attacker[name]) for name in attackers}
            for result in results
        ]
        days = [
            {"policy": result.policy}
            | result.summary
            | {"worst_hour": f"{result.summary['worst_hour']:02}:00", "ran_out": f"{result.summary['ran_out']:.0%}"}
            | {"its_utility": result.summary["worst_type_utility"]}
            for result in results
        ]
        columns = (
            "policy",
            "worst_type",
            "its_utility",
            "worst_hour",
            "warnings",
            "turned_away",
            "budget_used",
            "ran_out",
        )
        parts = ["The auditor's utility / the attacker's, by kind of attacker\n", table(duels, right=attackers)]
        emit("\n".join([*parts, "An average day\n", table(days, columns, 1, right=["worst_hour", "ran_out"])]))
    else:
        print_rows(rows, form)
    if plot:
        from sagdb.reporting import plots

        series = {
            f"The {side}'s utility": {result.policy: [hour[place] for hour in result.by_hour] for result in results}
            for place, side in enumerate(("auditor", "attacker"))
        }
        plots.save(plots.panels("hour of the day", [hour + 0.5 for hour in range(24)], series), plot)


@click.command()
@click.argument("file", type=click.Path(path_type=Path), required=False)
@click.option("--paper", is_flag=True, help="Run the paper's evaluation, beside its published figures.")
@click.option("--sweep", is_flag=True, help="Show loss and warnings against budget.")
@click.option("--arrivals", metavar="FILE", help="Play this file of timestamps, with or without types.")
@click.option("--history", is_flag=True, help="Play the database's past cycles.")
@dsn_option
@click.option("--days", type=click.IntRange(1, 10_000), help="Default: 30 synthetic days, or all real ones.")
@click.option("--seed", type=click.IntRange(0), default=1, show_default=True)
@click.option("--policy", "policies", type=click.Choice([*POLICIES, *BASELINES]), multiple=True, help="Repeatable.")
@click.option("--attacker", "attackers", type=click.Choice(ATTACKERS), multiple=True, help="Repeatable.")
@click.option("--fixed-type", metavar="TYPE", help="What the fixed-type attacker wants. Default: the worst type.")
@click.option("--rationality", type=Amount(), default=0.02, show_default=True, help="Of the quantal attacker.")
@click.option("--pacing", type=click.Choice(PACINGS), help="Instead of the file's cycle.pacing.")
@click.option("--refund-quits/--no-refund-quits", default=None, help="Instead of the file's cycle.refund_quits.")
@setting_options
@click.option("--timezone", metavar="ZONE", help="Instead of the file's cycle.timezone.")
@at_option
@click.option("--type", "type_column", metavar="COLUMN", help="The type column of --arrivals.")
@date_order_option
@reading_options
@click.option("--plot", type=click.Path(dir_okay=False, path_type=Path), help="Write a plot: .png, .svg or .pdf.")
@format_option()
def simulate(file: Path | None, seed: int, form: str, plot: Path | None, **given: Any) -> None:
    """Compare policies and attackers on many days of alerts.

    FILE is a configuration. The default is the paper's hospital, or with --history the database's own.
    Up to 41 days come first as history for the forecast, and are not scored.
    """
    from tqdm import tqdm

    from sagdb.config import parse, read, starter
    from sagdb.db.settings import load
    from sagdb.files.zones import check_place
    from sagdb.simulation import arrivals, compare

    overrides = {key: given[key] for key in (*SETTINGS, "pacing", "refund_quits", "timezone")}
    if given["timezone"]:
        check_place(given["timezone"])
    if given["paper"]:
        context = click.get_current_context()
        others = context.params.keys() - {"paper", "seed", "form", "dsn"}
        if any(context.get_parameter_source(name) is ParameterSource.COMMANDLINE for name in others):
            raise click.UsageError("--paper fixes the whole protocol, and takes only --seed and --format.")
        _paper(seed, form)
        return
    if given["arrivals"] and given["history"]:
        raise click.UsageError("Give --arrivals or --history, not both.")

    config = (read(file, planning=True) if file else parse(starter())).with_cycle(**overrides)
    days: list[Day] = []
    if given["history"]:
        with local_database(given["dsn"]) as conn:
            config = config if file else load(conn).with_cycle(**overrides)
            days = arrivals.from_history(conn, config, (given["days"] or 365) + _HISTORY_DAYS)
    elif given["arrivals"]:
        columns = {"at": given["at"], "type": (given["type_column"],) if given["type_column"] else ()}
        said: list[str] = []
        reading = read_options(given, note=said.append)
        days = arrivals.from_file(config, given["arrivals"], seed, columns, given["date_order"], reading)
        for sentence in said:
            note(sentence)
    if given["sweep"]:
        _sweep(config, given["policies"], days, form, plot)
        return
    if given["fixed_type"] not in [None, *(names := [spec.name for spec in config.types])]:
        raise SagdbError(f"--fixed-type {given['fixed_type']!r} is no type; choose from {', '.join(names)}")

    real = bool(days)
    warm_up = min(_HISTORY_DAYS, len(days) // 3) if real else _HISTORY_DAYS
    days = days or arrivals.synthetic(config, warm_up + (given["days"] or _SYNTHETIC_DAYS), seed)
    scored = arrivals.forecasts(config, days, max(warm_up, len(days) - (given["days"] or len(days))))
    policies = given["policies"] or dict.fromkeys([config.cycle.policy, "ossp", "sse", "robust", *BASELINES])
    with tqdm(total=len(policies) * len(scored), unit=" days", leave=False, disable=None) as bar:
        options = {"rationality": given["rationality"], "fixed_type": given["fixed_type"], "progress": bar.update}
        results = [compare.evaluate(config, policy, scored, seed, **options) for policy in policies]
    cycle = config.cycle
    note(
        f"{len(scored)} {'real' if real else 'synthetic'} days, {sum(len(day.alerts) for day, _ in scored)} alerts; "
        f"budget {cycle.budget:g}, {cycle.pacing} pacing, quits {'' if cycle.refund_quits else 'not '}refunded."
    )
    _print_results(results, given["attackers"] or ATTACKERS, form, plot)
