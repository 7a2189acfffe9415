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
from sagdb.simulation import ATTACKERS, BASELINES, SNOOPERS, USERS

if TYPE_CHECKING:
    from sagdb.config import Config
    from sagdb.simulation.arrivals import Day
    from sagdb.simulation.compare import Result
    from sagdb.simulation.truth import Truth

_HISTORY_DAYS, _SYNTHETIC_DAYS = 41, 30


class _Share(Amount):
    """A number from 0 to 1."""

    def __init__(self) -> None:
        super().__init__(below=1)
        self.max_open = False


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


def _sweep(
    config: "Config",
    policies: tuple[str, ...],
    days: "list[Day]",
    truth: "Truth",
    seed: int,
    form: str,
    plot: Path | None,
) -> None:
    from sagdb.simulation.sweep import sweep

    if set(policies) & set(BASELINES):
        raise click.UsageError(f"--sweep takes the policies {', '.join(POLICIES)}.")
    expected = config.expected
    if days:
        expected = (sum(day.counts(len(expected)).sum(axis=1) for day in days) / len(days)).tolist()  # type: ignore[union-attr]
    policies = tuple(dict.fromkeys(policies or [config.cycle.policy, "sse", "robust", "targeted"]))
    rows = sweep(config, policies, expected, truth, seed)
    enough = rows[0]["deters_at"]
    if form == "table":
        losses = ("auditor_utility", "population_utility", "mis_guessed_utility")
        emit(table(rows, ("policy", "budget", *losses, "attacker_utility", "worst_type_utility", "warnings"), 1) + "\n")
        whole = enough / (1 - config.cycle.reserve)
        said = f"Spending {enough:.1f} deters outright: a budget of {whole:.1f} with the reserve."
        emit(
            paragraphs([said, "That holds for the paper's attacker, as does auditor_utility, not for the population."])
        )
    else:
        print_rows(rows, form)
    if plot:
        from sagdb.simulation.figures import plot_sweep

        plot_sweep(rows, plot)


def _tables(config: "Config", results: "list[Result]", attackers: tuple[str, ...]) -> list[str]:
    def duels(utilities: list[dict[str, tuple[float, float]]]) -> str:
        rows = [
            {"policy": result.policy} | {name: "{:z.0f} / {:z.0f}".format(*own[name]) for name in attackers}
            for result, own in zip(results, utilities, strict=True)
        ]
        return table(rows, right=attackers)

    minutes = config.cycle.starts.seconds // 60 % 60
    shares = {"promised": "promised_share"} | {key: key for key in ("ran_out", "retry_risk", "deterring_reserve")}
    hours = ("worst_hour", "population_worst_hour")
    days = [
        {"policy": result.policy}
        | (summary := result.summary)
        | {column: None if summary[key] is None else f"{summary[key]:.0%}" for column, key in shares.items()}
        | {key: f"{summary[key]:02}:{minutes:02}" for key in hours}
        | {"its_utility": summary["worst_type_utility"], "utility_then": summary["population_worst_hour_utility"]}
        | {"mean_of_hours": summary["population_mean_of_hours"]}
        for result in results
    ]
    day = ("worst_type", "its_utility", "worst_hour", "warnings", "turned_away", "budget_used", "promised", "ran_out")
    parts = [
        "The auditor's utility / the attacker's, by kind of attacker\n",
        duels([result.by_attacker for result in results]),
        "The same with the unspent budget that a close adds, if he counts on it\n",
        duels([result.closed for result in results]),
        "An average day\n",
        table(days, ("policy", *day), 1, right=["worst_hour", "promised", "ran_out"]),
    ]
    if "population" in attackers:
        parts.append("The hour in which the population costs the auditor most\n")
        parts.append(
            table(days, ("policy", "population_worst_hour", "utility_then", "mean_of_hours"), 1, right=hours[1:])
        )
    if "quit-and-retry" in attackers and (dodged := [row for row in days if row["retry_risk"]]):
        parts.append("Quit and retry: honest repeaters' alerts, his risk of audit, and the reserve that deters him\n")
        columns = ("policy", "repeaters", "retry_risk", "deterring_reserve")
        parts.append(table(dodged, columns, 1, right=columns[2:]))
    return parts


def _print_results(
    config: "Config", results: "list[Result]", attackers: tuple[str, ...], form: str, plot: Path | None
) -> None:
    if form == "table":
        emit("\n".join(_tables(config, results, attackers)))
    else:
        print_rows([row for result in results for row in result.rows(attackers)], form)
    if plot:
        from sagdb.simulation.figures import plot_day

        plot_day(config, results, plot)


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
@click.option(
    "--gain-error", type=Amount(below=10), default=0.01, show_default=True, help="Of the mis-guessed attacker's gains."
)
@click.option("--true-doubt", type=Amount(), help="The population's real doubt. Default: as planned.")
@click.option("--true-unaware", type=_Share(), help="The share really unaware. Default: as planned.")
@click.option(
    "--true-snoopers",
    type=click.Choice(SNOOPERS),
    default="planned",
    show_default=True,
    help="The snoopers' real shares by type; alerts is in proportion to the alerts.",
)
@click.option(
    "--users",
    type=click.IntRange(0, 10**9),
    default=USERS,
    show_default=True,
    help="Each honest alert is one of theirs, and a quitter's later ones share the reserve. 0: nobody repeats.",
)
@click.option("--thin", type=_Share(), help="Keep each alert with this probability, to play a smaller site.")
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
    Of the baselines, only offline-sse takes --min-audit, and none takes --max-warnings.
    """
    from tqdm import tqdm

    from sagdb.config import parse, read, starter
    from sagdb.db import cycles
    from sagdb.db.settings import load
    from sagdb.deciding.reach import Reach
    from sagdb.files.zones import check_place
    from sagdb.simulation import arrivals, compare
    from sagdb.simulation.truth import Truth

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
            if running := cycles.find(conn):
                config = Reach(conn, config, running["cycle_id"]).config
    elif given["arrivals"]:
        columns = {"at": given["at"], "type": (given["type_column"],) if given["type_column"] else ()}
        said: list[str] = []
        reading = read_options(given, note=said.append)
        days = arrivals.from_file(config, given["arrivals"], seed, columns, given["date_order"], reading)
        for sentence in said:
            note(sentence)
    if short := [f"{t.name} {t.reach:.0%}" for t in config.terms.types if t.reach < 1]:
        note(f"Reach, the share of alerts that can be warned: {', '.join(short)}.")
    real = bool(days)
    warm_up = min(_HISTORY_DAYS, len(days) // 3) if real else _HISTORY_DAYS
    if not real and not given["sweep"]:
        days = arrivals.synthetic(config, warm_up + (given["days"] or _SYNTHETIC_DAYS), seed)
    if given["thin"] is not None:
        config, days = arrivals.thinned(config, days, given["thin"], seed)
    truth = Truth(*(given[key] for key in ("true_doubt", "true_unaware", "true_snoopers", "gain_error", "users")))
    if given["sweep"]:
        _sweep(config, given["policies"], days, truth, seed, form, plot)
        return
    if given["fixed_type"] not in [None, *(names := [spec.name for spec in config.types])]:
        raise SagdbError(f"--fixed-type {given['fixed_type']!r} is no type; choose from {', '.join(names)}")

    scored = arrivals.forecasts(config, days, max(warm_up, len(days) - (given["days"] or len(days))))
    policies = given["policies"] or dict.fromkeys(
        [config.cycle.policy, "ossp", "sse", "robust", "targeted", *BASELINES]
    )
    with tqdm(total=len(policies) * len(scored), unit=" days", leave=False, disable=None) as bar:
        options = {"rationality": given["rationality"], "fixed_type": given["fixed_type"], "progress": bar.update}
        results = [compare.evaluate(config, policy, scored, seed, truth=truth, **options) for policy in policies]
    cycle = config.cycle
    note(
        f"{len(scored)} {'real' if real else 'synthetic'} days, {sum(len(day.alerts) for day, _ in scored)} alerts; "
        f"budget {cycle.budget:g}, {cycle.pacing} pacing, quits {'' if cycle.refund_quits else 'not '}refunded."
    )
    _print_results(config, results, given["attackers"] or ATTACKERS, form, plot)
