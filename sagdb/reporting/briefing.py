"""What a plan achieves, as a privacy officer asks it: the same tables for the terminal and the console."""

from typing import Any, NamedTuple

from sagdb.config import Config
from sagdb.reporting.outlook import Scenario, scenarios
from sagdb.reporting.policy import blind_spots, policy_rows, schemes_of
from sagdb.words import percent

Rows = list[dict[str, Any]]


class Sheet(NamedTuple):
    """A table whose first column is text and whose others are figures, with the sentences to read it by."""

    title: str
    columns: tuple[str, ...]
    lines: list[tuple[str, ...]]
    remarks: list[str]
    alarming: bool = False


class Briefing(NamedTuple):
    summary: Sheet
    by_type: Sheet
    chances: Sheet
    if_wrong: Sheet


def sentence(clause: str) -> str:
    """A shortfall as a sentence. It may start with a setting's name, which keeps its case."""
    return f"Note: {clause}."


def _share(share: float | None) -> str:
    """Whole percents, since the shares rest on guesses. Only all of the harm is shown as 100%."""
    if share is None:
        return "–"
    return ">99%" if 0.995 <= share < 1 - 1e-9 else f"{share:z.0%}"


def _count(count: float) -> str:
    return f"{count:z.0f}" if count >= 9.95 or count < 1e-6 else "<0.1" if count < 0.05 else f"{count:.1f}"


def briefing(config: Config, rows: Rows, budget: float, period: str) -> Briefing:
    """`rows` come from `policy_rows` with the same `budget`. `period` follows a count, as in "warnings a day"."""
    expected, audits = ([row[key] for row in rows] for key in ("expected_alerts", "audited_if_unwarnable"))
    outcomes = scenarios(config, schemes_of(rows), expected, budget, audits)
    return Briefing(
        _summary(config, rows, budget, period, outcomes[0]),
        _by_type(rows, period),
        _chances(config, rows, budget),
        _if_wrong(outcomes),
    )


def _like_chance(config: Config, guessed: Scenario, rows: Rows, budget: float) -> str | None:
    """A warning if the plan gains nothing on auditing at random. A budget that covers every alert needs no plan."""
    planned, even, policy = guessed.planned, guessed.at_random, config.cycle.policy
    if planned is None or even is None or budget <= 0 or all(row["audited"] > 0.999 for row in rows):
        return None
    if policy != "targeted" and planned - even < 0.05:
        return (
            f"The policy {policy} plans for another kind of snooper. Against those who each want one record, it does "
            "little or no better than chance. Compare the policy targeted."
        )
    if planned < 1.05 * even < 1:
        return (
            "Against snoopers who each want one record, this plan does little or no better than chance. Lower the "
            "floor, give the types severities that differ, or exempt innocent accesses."
        )
    return None


def no_better_than_chance(config: Config) -> str | None:
    """The warning that `briefing` would hold for a whole cycle under this configuration, if any."""
    expected, budget = config.expected, config.cycle.spendable
    rows = policy_rows(config, config.terms.solve(expected, budget), expected, budget)
    audits = [row["audited_if_unwarnable"] for row in rows]
    return _like_chance(config, scenarios(config, schemes_of(rows), expected, budget, audits)[0], rows, budget)


def _summary(config: Config, rows: Rows, budget: float, period: str, guessed: Scenario) -> Sheet:
    def total(key: str) -> str:
        return _count(sum(row[key] for row in rows))

    lines: list[tuple[str, ...]] = [
        ("harm stopped or caught", _share(guessed.planned), _share(guessed.at_random)),
        (f"warnings {period}", total("warnings"), "0"),
        (f"audits {period}", total("audits"), total("audits_at_random")),
        (f"honest users turned away {period}", total("turned_away"), "0"),
    ]
    remarks = [
        "Harm is what snoopers who each want one record would do if there were no audits. "
        "Auditing at random spreads the same budget evenly over the alerts, and warns nobody."
    ]
    if any(row["reach"] < 1 for row in rows):
        remarks.append(
            "A type's reach is the share of its alerts that come by the gate. These figures count on no warning for "
            "the others, and on no effect of a notice."
        )
    pairs = zip(config.terms.types, rows, strict=True)
    unspent = budget - sum(t.coverage_price(row["expected_alerts"]) * row["audited"] for t, row in pairs)
    if unspent > 0.05 * budget and any(row["audited"] < 0.999 for row in rows):
        remarks.append(
            f"This plan leaves {unspent:.1f} of the budget unpromised. Closing the cycle spends that on "
            "further audits, which these figures leave out."
        )
    elif unspent < -0.01 * budget:
        remarks.append("The plan promises more than the budget, because those who quit are not audited.")
    if doubt := _like_chance(config, guessed, rows, budget):
        remarks.append(doubt)
    return Sheet("What to expect", ("outcome", "this policy", "at random"), lines, remarks)


def _by_type(rows: Rows, period: str) -> Sheet:
    lines = [
        (
            row["type"],
            _count(row["expected_alerts"]),
            *(_share(row[key]) for key in ("stopped_or_caught", "stopped_or_caught_at_random")),
            *(_count(row[key]) for key in ("warnings", "audits", "turned_away")),
        )
        for row in rows
    ]
    columns = ("type", "alerts", "stopped", "at random", "warnings", "audits", "turned away")
    return Sheet(f"Harm stopped or caught by type, and the counts {period}", columns, lines, [])


def _chances(config: Config, rows: Rows, budget: float) -> Sheet:
    keys = {"warned": "warned", "audited": "audited", "audited_if_warned": "audited if warned"}
    if any(row["reach"] < 1 for row in rows):
        keys |= {"audited_if_warned": "if warned", "audited_if_silent": "if silent"}
        keys |= {"audited_if_unwarnable": "if unwarnable", "reach": "reach"}
    else:
        keys |= {"audited_if_silent": "audited if not warned"}
    lines = [(row["type"], *(percent(row[key]) for key in keys)) for row in rows]
    columns = ("type", *keys.values())
    spots = blind_spots(config, rows, budget)
    return Sheet("The chances of one alert", columns, lines, spots, alarming=bool(spots))


def _if_wrong(outcomes: list[Scenario]) -> Sheet:
    lines: list[tuple[str, ...]] = [(truth, _share(planned), _share(even)) for truth, planned, even in outcomes]
    pairs = [(planned, even) for _, planned, even in outcomes if planned is not None and even is not None]
    least, most = _share(min(planned for planned, _ in pairs)), _share(max(planned for planned, _ in pairs))
    span = least if least == most else f"between {least} and {most}"
    behind = sum(planned < even and _share(planned) != _share(even) for planned, even in pairs)
    verdict = f"less than auditing at random in {behind} of {len(pairs)} cases"
    remark = (
        f"With the plan unchanged and one guess wrong at a time, it stops or catches {span} of the harm, "
        f"which is {verdict if behind else 'never less than auditing at random'}."
    )
    exact = "The paper's attacker knows the plan, gains just what the payoffs say, and takes the type that pays best."
    columns = ("if in truth", "this policy", "at random")
    return Sheet("Harm stopped or caught if the guesses are wrong", columns, lines, [remark, exact])
