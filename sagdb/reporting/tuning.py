"""What would raise fewer innocent alerts, and who bears them. It only suggests: nothing here changes a rule."""

from dataclasses import dataclass
from statistics import median

from sagdb.config import Config
from sagdb.db.connection import Connection, Row, rows
from sagdb.reporting.briefing import Sheet
from sagdb.words import label, named, percent

_MOST = 5
# With fewer alerts or verdicts than these, a pattern is as likely to be chance.
_LEAST_ALERTS, _LEAST_VERDICTS = 5, 20

# The period's alerts, less those of retracted imports. A pair is drawn once a cycle, and its alerts share that verdict.
_ALERTS = """
    WITH judged AS MATERIALIZED (
        SELECT cycle_id, actor, subject, ticket, verdict, reviewed_at FROM sagdb.audits WHERE cycle_id = ANY (%(ids)s)
    ), found AS MATERIALIZED (
        SELECT a.cycle_id, a.actor, a.subject, a.rules, a.raised_at, a.outcome, e.shown, e.actor_name, j.verdict,
               j.reviewed_at, j.ticket = a.ticket AS audited
        FROM sagdb.alert a LEFT JOIN sagdb.alert_evidence e USING (ticket)
        LEFT JOIN judged j ON (j.cycle_id, j.actor, j.subject) = (a.cycle_id, a.actor, a.subject)
        WHERE a.cycle_id = ANY (%(ids)s) AND a.ticket NOT IN (SELECT unnest(tickets) FROM sagdb.retraction))"""

_VALUES = f"""{_ALERTS}
    SELECT * FROM (
        SELECT rule, min(shown ->> rule)::json AS shown, count(*) AS alerts,
               count(*) FILTER (WHERE verdict = 'violation') AS violations,
               row_number() OVER (PARTITION BY rule ORDER BY count(*) DESC, lower(shown ->> rule)) AS place
        FROM found, unnest(rules) rule WHERE jsonb_typeof(shown -> rule) = 'array'
        GROUP BY rule, lower(shown ->> rule) HAVING count(*) > 1) counted
    WHERE place <= 3 ORDER BY rule, place"""

# `spared` counts the alerts that came after the pair was first judged appropriate.
_PAIRS = f"""{_ALERTS}
    SELECT rule, actor, max(actor_name) AS actor_name, subject, count(*) AS alerts,
           count(DISTINCT cycle_id) FILTER (WHERE verdict = 'appropriate') AS appropriate,
           count(*) FILTER (WHERE raised_at > cleared_at) AS spared
    FROM (SELECT *, min(reviewed_at) FILTER (WHERE verdict = 'appropriate') OVER (PARTITION BY rule, actor, subject)
                        AS cleared_at
          FROM found, unnest(rules) rule) by_rule
    WHERE (actor, subject) NOT IN (SELECT actor, subject FROM sagdb.violations)
    GROUP BY rule, actor, subject HAVING count(DISTINCT cycle_id) > 1
    ORDER BY appropriate DESC, alerts DESC, actor, subject"""

_USERS = f"""{_ALERTS}
    SELECT actor, max(actor_name) AS actor_name, count(*) AS alerts,
           count(*) FILTER (WHERE outcome = 'warn') AS warnings, count(*) FILTER (WHERE audited) AS audits,
           actor IN (SELECT actor FROM sagdb.violations) AS violated
    FROM found GROUP BY actor ORDER BY warnings DESC, alerts DESC, actor"""


@dataclass(frozen=True)
class Tuning:
    by_rule: dict[str, Row]
    """For each rule: its `advice`, its `common_values`, and its `cleared_pairs`."""
    burden: Row
    """The `spread` of alerts, warnings and audits over the `users` who raised any, and the `most_warned`."""
    sheets: list[Sheet]
    """The same for people to read."""


def _value(shown: list[list[str | None]]) -> str:
    """Equal values are said once, as for two last names."""
    texts = {(text or "").lower(): (sql, text) for sql, text in shown}
    return ", ".join(f"{label(sql or '')} {text or '(none)'}" for sql, text in texts.values())


def _advice(config: Config, line: Row, values: list[Row], pairs: list[Row]) -> str:
    alerts, judged, found = line["alerts"], line["appropriate"] + line["violations"], []
    if cleared := [pair for pair in pairs if pair["appropriate"] > 1 or pair["spared"]]:
        found.append(
            f"Pairs that were judged appropriate and alerted again: {len(cleared)}, with "
            f"{sum(pair['alerts'] for pair in cleared)} of its {alerts} alerts. "
            f"{'A longer' if config.cycle.cleared else 'Setting'} `cleared` would spare them, and an exemption for "
            "what they have in common would spare the others like them."
        )
    repeats = sum(pair["alerts"] - 1 for pair in pairs)
    if repeats >= max(_LEAST_ALERTS, alerts / 3) and not config.cycle.quiet:
        found.append(f"{repeats} of its {alerts} alerts repeat an earlier cycle's pair; `quiet` would hold those back.")
    if values and values[0]["alerts"] >= max(_LEAST_ALERTS, alerts / 5) and not values[0]["violations"]:
        top = values[0]
        if top["alerts"] < alerts:
            found.append(
                f"{top['alerts']} of its {alerts} alerts, and no violation so far, have {top['value']}. If that is a "
                "placeholder, exempt it; if it is just common, give it a milder rule of its own."
            )
    if judged >= _LEAST_VERDICTS and not line["violations"]:
        found.append(f"None of its {judged} judged audits was a violation: look in their notes for an exemption.")
    few = f"Too few audits are judged to say what would help: {judged}."
    return " ".join(found) or (few if judged < _LEAST_VERDICTS else "Nothing stands out.")


def _violating(line: Row) -> str:
    if line["estimated_violations"] is None:
        return "no verdict"
    share, low, high = (
        line[key] / line["drawable"] for key in ("estimated_violations", "estimate_low", "estimate_high")
    )
    return f"{percent(share)} ({percent(low)} to {percent(high)})"


def _burden(users: list[Row]) -> tuple[Row, list[Sheet]]:
    spread, tenth = [], -(-len(users) // 10)
    for what in ("alerts", "warnings", "audits") if users else ():
        counts = sorted((user[what] for user in users), reverse=True)
        share = sum(counts[:tenth]) / sum(counts) if sum(counts) else None
        spread.append({"what": what, "median": median(counts), "most": counts[0], "top_tenth": share})
    innocent = [user for user in users if not user.pop("violated")][: 2 * _MOST]
    return {"users": len(users), "spread": spread, "most_warned": innocent}, [
        Sheet(
            "Who bears it",
            ("for one user", "median", "most", "share of the top tenth"),
            [(s["what"], f"{s['median']:g}", str(s["most"]), percent(s["top_tenth"])) for s in spread],
            [f"Users who raised an alert: {len(users)}. The others bear nothing, and are not counted."],
        ),
        Sheet(
            "Warned most, with no violation on record",
            ("user", "warnings", "alerts", "audits"),
            [
                (named(u["actor"], u["actor_name"]), *(str(u[key]) for key in ("warnings", "alerts", "audits")))
                for u in innocent
            ],
            ["Being high on this list is no sign of guilt. A common last name or a crowded street is enough."],
        ),
    ]


def tuning(conn: Connection, config: Config, cycle_ids: list[int], lines: list[Row]) -> Tuning:
    """`lines` are the report's lines by rule for these cycles."""
    values, pairs, users = (rows(conn, query, {"ids": cycle_ids}) for query in (_VALUES, _PAIRS, _USERS))
    values = [found | {"value": _value(found["shown"])} for found in values]
    by_rule, again = {}, []
    common: list[tuple[str, ...]] = []
    for line in lines:
        rule = line["name"]
        own_values, own_pairs = ([each for each in found if each["rule"] == rule] for found in (values, pairs))
        cleared = [pair for pair in own_pairs if pair["appropriate"] > 1][:_MOST]
        by_rule[rule] = {
            "advice": _advice(config, line, own_values, own_pairs),
            "common_values": [{key: v[key] for key in ("value", "alerts", "violations")} for v in own_values],
            "cleared_pairs": [{key: p[key] for key in ("actor", "subject", "appropriate", "alerts")} for p in cleared],
        }
        common += [
            (f"{rule}: {v['value']}", str(v["alerts"]), percent(v["alerts"] / line["alerts"]), str(v["violations"]))
            for v in own_values
        ]
        again += [
            (
                f"{rule}: {named(p['actor'], p['actor_name'])} and patient {p['subject']}",
                *(str(p[key]) for key in ("appropriate", "alerts")),
            )
            for p in cleared
        ]
    burden, borne = _burden(users)
    sheets = [
        Sheet(
            "What would help, by rule",
            ("rule", "alerts", "audits", "violations", "violations among its alerts (95%)"),
            [
                (line["name"], *(str(line[key]) for key in ("alerts", "audits", "violations")), _violating(line))
                for line in lines
            ],
            [f"{rule}: {found['advice']}" for rule, found in by_rule.items()],
        ),
        Sheet("The values behind most alerts", ("rule and value", "alerts", "share", "violations"), common, []),
        Sheet("Pairs judged appropriate again and again", ("rule and pair", "times", "alerts"), again, []),
        *borne,
    ]
    return Tuning(by_rule, burden, [sheet for sheet in sheets if sheet.lines])
