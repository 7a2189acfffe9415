"""A report on one cycle or a range of them."""

from dataclasses import dataclass, field
from datetime import date

from sagdb.db import cycles, settings
from sagdb.db.connection import Connection, Row
from sagdb.errors import SagdbError
from sagdb.game.estimate import violations
from sagdb.reporting import queries
from sagdb.reporting.briefing import Sheet
from sagdb.reporting.follow_through import FOLLOW_THROUGH, follow_through, pace_sentences
from sagdb.reporting.tuning import tuning
from sagdb.words import when

_COUNTS = (
    *("alerts", "warnings", "quits", "promised", "spent", "audits", "appropriate", "violations"),
    *("inconclusive", "unreviewed", "drawable", "no_chance", "slim_chance"),
)
_ESTIMATE = ("estimated_violations", "estimate_low", "estimate_high")
_TUNING = ("advice", "common_values", "cleared_pairs", "burden")
COLUMNS = ("scope", "name", "budget", *_COUNTS, *_ESTIMATE, *_TUNING, *FOLLOW_THROUGH, "pruned_cycles")


@dataclass(frozen=True)
class Report:
    cycles: list[Row]
    """Rows of sagdb.cycles."""
    total: Row
    by_rule: list[Row]
    by_cycle: list[Row]
    sheets: list[Sheet] = field(default_factory=list)
    """What would raise fewer innocent alerts, and who bears them."""

    @property
    def rows(self) -> list[Row]:
        return [self.total, *self.by_rule, *self.by_cycle]

    @property
    def title(self) -> str:
        first, last = self.cycles[0], self.cycles[-1]
        which = f"Cycle {first['cycle_id']}" if first is last else f"Cycles {first['cycle_id']} to {last['cycle_id']}"
        starts, ends = (
            when(at, "%Y-%m-%d %H:%M") + cycles.zone_note(at) for at in (first["starts_at"], last["ends_at"])
        )
        return f"{which}, {starts} to {ends}"

    @property
    def pace(self) -> list[str]:
        return pace_sentences(self.total)

    @property
    def findings(self) -> list[str]:
        """The estimate and its limits, in plain words."""
        total, found = self.total, []
        judged = total["appropriate"] + total["violations"]
        if total["estimated_violations"] is None:
            found.append("No audit has been judged appropriate or a violation yet, so there is no estimate.")
        else:
            found.append(
                f"Violations found: {total['violations']}, in {judged} judged audits. Weighted by the draw's "
                f"probabilities, that suggests {total['estimated_violations']:.1f} among the {total['drawable']} "
                f"alerts that could be drawn (95% interval {total['estimate_low']:.1f} to "
                f"{total['estimate_high']:.1f})."
            )
            if unjudged := total["audits"] - judged:
                found.append(f"It assumes that the audits still open or inconclusive ({unjudged}) are like the rest.")
        if total["no_chance"]:
            found.append(
                f"Alerts that had no chance of being drawn: {total['no_chance']}. The estimate says nothing of them."
            )
        elif total["drawable"]:
            found.append("Every alert had some chance of being drawn, apart from those that were quit.")
        if total["slim_chance"]:
            found.append(
                f"Alerts whose chance was under 2%: {total['slim_chance']}. Few audits or none stand for them, "
                "so the interval is too narrow if they differ from the rest."
            )
        if unclosed := [str(cycle["cycle_id"]) for cycle in self.cycles if not cycle["closed_at"]]:
            found.append(f"Not closed yet, and so without audits: cycle {', '.join(unclosed)}.")
        if gone := total.get("pruned_cycles"):
            found.append(f"Left out of every figure: {cycles.pruned_sentence(gone)}.")
        return found


def _line(scope: str, name: object, counted: Row | None, budget: float | None = None) -> Row:
    line = {"scope": scope, "name": name, "budget": budget} | {key: counted[key] if counted else 0 for key in _COUNTS}
    estimate = None
    if counted:
        judged = [(p, False) for p in counted["cleared_at"]] + [(p, True) for p in counted["violated_at"]]
        estimate = violations(judged, counted["drawable"])
    return dict.fromkeys(COLUMNS) | line | dict(zip(_ESTIMATE, estimate or (None,) * 3, strict=True))


def cycle_lines(conn: Connection, found: list[Row]) -> list[Row]:
    counted = {line["name"]: line for line in queries.tally(conn, [c["cycle_id"] for c in found], "cycle")}
    return [_line("cycle", c["cycle_id"], counted.get(c["cycle_id"]), c["budget"]) for c in found]


def report(
    conn: Connection, cycle_id: int | None = None, first: date | None = None, last: date | None = None
) -> Report:
    """On one cycle, on those that start in a range of days, or by default on the latest closed one.

    Cycles whose cases were pruned are left out, and named in the total's `pruned_cycles`.
    """
    if cycle_id is not None:
        ids = [cycle_id]
    elif first or last:
        ids = cycles.cycle_ids_between(conn, first, last)
    else:
        ids = cycles.latest_cycle_ids(conn, 1, closed=True) or cycles.latest_cycle_ids(conn, 1)
    gone, ids = cycles.pruned(conn, ids), cycles.unpruned(conn, ids)
    found = cycles.cycle_rows(conn, ids)
    if not found:
        raise SagdbError("there is no such cycle; `sagdb status` shows the running one")
    total = next(iter(queries.tally(conn, ids, "total")), None)
    by_rule = [_line("rule", line["name"], line) for line in queries.tally(conn, ids, "rule")]
    config = settings.load(conn)
    tuned = tuning(conn, config, ids, by_rule)
    added = {"burden": tuned.burden, "pruned_cycles": gone} | follow_through(conn, config, ids)
    return Report(
        found,
        _line("total", "all", total, sum(cycle["budget"] for cycle in found)) | added,
        [line | tuned.by_rule[line["name"]] for line in by_rule],
        cycle_lines(conn, found),
        tuned.sheets,
    )
