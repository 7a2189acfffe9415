"""Reading a file of past alerts for the simulator."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import UTC, datetime, timedelta

from sagdb.config import Config
from sagdb.config.section import suggestion
from sagdb.errors import InputError
from sagdb.files import BadRow, Field, ReadOptions, TimeReader, open_log
from sagdb.files.columns import TIME_NAMES, plain
from sagdb.files.gaps import widest_gap
from sagdb.files.reading import NULLS, RowError
from sagdb.files.rejects import BadRows
from sagdb.files.times import is_placeholder

# Days without an alert are played too, so a stray date would add many empty ones. These are the numbers of empty days
# in a row beyond which the reader gives a note, and refuses the file.
_NOTED_GAP, _REFUSED_GAP = 7, 366


def _type_of(name: str | None, names: list[str], line: int) -> int:
    if name in names:
        return names.index(name)
    if not name or name in NULLS:
        return -1
    alike = [place for place, other in enumerate(names) if plain(other) == plain(name)]
    if len(alike) != 1:
        raise RowError(f"line {line}: {name[:60]!r} is no configured type ({suggestion(name, names)})")
    return alike[0]


def _check_range(alerts: list[tuple[datetime, int, int]], options: ReadOptions) -> None:
    gap = widest_gap([(at, at, line, 1) for at, _, line in alerts])
    if gap.days > _REFUSED_GAP:
        raise InputError(f"{gap.sentence}, and every day between would be played empty; mend it, or split the file")
    if is_placeholder(alerts[0][0]):
        raise InputError(f"line {alerts[0][2]} has a placeholder date, {alerts[0][0].date()}; mend the row")
    if gap.days > _NOTED_GAP:
        options.note(f"{gap.sentence}, so about {gap.days} of the days played are empty")
    if ahead := [line for at, _, line in alerts if at > datetime.now(UTC) + timedelta(days=1)]:
        options.note(f"{len(ahead)} of the alerts are in the future, from line {ahead[0]}")


def read_alerts(
    config: Config, path: str, columns: Mapping[str, tuple[str, ...]], date_order: str | None, options: ReadOptions
) -> list[tuple[datetime, int]]:
    """The alerts in order of time, each with the index of its type, or -1 if the file gives none."""
    times, bad = TimeReader(config.cycle.timezone, date_order, options.time_format), BadRows()
    fields = [
        Field("at", columns.get("at", ()), guesses=TIME_NAMES),
        Field("type", columns.get("type", ()), guesses=("alert_type",), required=False),
    ]
    names, read = [spec.name for spec in config.types], []
    with open_log(path, fields, replace(options, reject=bad.add)) as log:
        times.settle_zone(log.reading, None)
        for line, (at, name), _ in log.rows():
            try:
                read.append((times.read(at or "", line), _type_of(name, names, line), line))
            except RowError as error:
                bad.add(BadRow(line, str(error)))
    bad.refuse("mend the file")
    if not read:
        raise InputError(f"{path} has a header and no alerts")
    month_first = times.month_first()
    alerts = sorted(
        ((other if month_first and other else at).astimezone(UTC), kind, line) for (at, other), kind, line in read
    )
    for sentence in [*log.reading.sentences(["at", "type"]), *times.sentences()]:
        options.note(sentence)
    _check_range(alerts, options)
    return [(at, kind) for at, kind, _ in alerts]
