"""The [[feed]] entries: files that come again and again."""

from dataclasses import dataclass, field
from datetime import timedelta

from sagdb.config.section import Section

_READING = ("time_format", "encoding", "delimiter", "sheet", "timezone")
_OF_ANY = ("path", "into", "columns", "every", "date_order", "quotes", "actor_by", "subject_by", *_READING)
_OF_LIST = ("full",)
_LOG_COLUMNS = ("actor", "subject", "at", "action")
_OF_LOG = (*_LOG_COLUMNS, "keep", "include", "exclude", "force", "live")


@dataclass(frozen=True)
class Feed:
    path: str
    """A pattern as the shell has them."""
    into: str | None = None
    """A list's table. A log has none."""
    columns: dict[str, tuple[str, ...]] = field(default_factory=dict)
    """The file's own headers, by a list's column or by a log's field."""
    every: timedelta | None = None
    full: bool | None = None
    """Whether each file of a list has everyone. None leaves that to its content."""
    date_order: str | None = None
    quotes: bool | None = None
    time_format: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    sheet: str | None = None
    timezone: str | None = None
    actor_by: str | None = None
    subject_by: str | None = None
    keep: tuple[str, ...] = ()
    include: tuple[tuple[str, str], ...] = ()
    exclude: tuple[tuple[str, str], ...] = ()
    force: bool = False
    live: bool = True

    @property
    def name(self) -> str:
        """As sagdb.feed_faults spells it too."""
        return f"{self.path}#{self.sheet}" if self.sheet else self.path


def _headers(section: Section, key: str) -> tuple[str, ...]:
    """One header or several, each by its name or by its number from 1."""
    given = section.values[key]
    numbers = given if isinstance(given, list) else [given]
    return tuple(map(str, numbers)) if all(type(each) is int for each in numbers) else section.texts(key)


def _tests(section: Section, key: str) -> tuple[tuple[str, str], ...]:
    parts = [test.partition("=") for test in section.texts(key, ())]
    if not all(name and sign for name, sign, _ in parts):
        section.refuse(key, 'takes "COLUMN=VALUE", or a list of such')
    return tuple((name.strip(), wanted.strip()) for name, _, wanted in parts)


def _feed(section: Section) -> Feed:
    given, into = section.values, section.optional_text("into")
    for key in given.keys() & set(_OF_LOG if "into" in given else _OF_LIST):
        section.refuse(key, "is for a log, which has no `into`" if "into" in given else "is for a list; add `into`")
    named = section.table("columns", None if "into" in given else _LOG_COLUMNS, {})
    columns = {key: _headers(named, key) for key in named.values}
    columns |= {key: _headers(section, key) for key in _LOG_COLUMNS if key in given}
    time_format, encoding, sheet, timezone = (section.optional_text(key) for key in _READING if key != "delimiter")
    delimiter = "\t" if given.get("delimiter") in ("\\t", "tab") else given.get("delimiter")
    if delimiter is not None and (not isinstance(delimiter, str) or len(delimiter) != 1 or delimiter in '"\r\n\0'):
        section.refuse("delimiter", "must be one character, other than a quote")
    return Feed(
        path=section.text("path"),
        into=into,
        columns=columns,
        every=section.duration("every", "", "1 min", "1 year") if "every" in given else None,
        full=section.flag("full", False) if "full" in given else None,
        date_order=section.choice("date_order", ("dmy", "mdy", "ymd"), "mdy") if "date_order" in given else None,
        quotes=section.flag("quotes", True) if "quotes" in given else None,
        time_format=time_format,
        encoding=encoding,
        delimiter=delimiter,
        sheet=sheet,
        timezone=timezone,
        actor_by=section.optional_text("actor_by"),
        subject_by=section.optional_text("subject_by"),
        keep=section.texts("keep", ()),
        include=_tests(section, "include"),
        exclude=_tests(section, "exclude"),
        force=section.flag("force", False),
        live=section.flag("live", True),
    )


def read_feeds(root: Section) -> tuple[Feed, ...]:
    feeds: list[Feed] = []
    for section in root.table_list("feed", (*_OF_ANY, *_OF_LIST, *_OF_LOG)):
        feed = _feed(section)
        if any(feed.name == other.name for other in feeds):
            section.refuse("path", "is that of an earlier feed; remove one, or give each its `sheet`")
        feeds.append(feed)
    return tuple(feeds)
