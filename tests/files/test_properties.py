"""Seeded properties of the readers: what is written is read back, and damage is never more than a refusal."""

import csv
import io
import json
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given, seed, settings
from hypothesis import strategies as st

from sagdb.config.pasted import load_pasted
from sagdb.encoding import decode
from sagdb.errors import InputError
from sagdb.files import Field, ReadOptions, TimeReader, read_fields

FIELDS = [Field("at"), Field("actor"), Field("subject")]
ZONE = ZoneInfo("America/Chicago")
KEYS = st.text("abXÉ019_", min_size=1, max_size=8)
MOMENTS = st.datetimes(datetime(2002, 1, 1), datetime(2060, 1, 1)).map(lambda at: at.replace(microsecond=0, fold=0))
ROWS = st.lists(
    st.tuples(MOMENTS.map(str), KEYS, KEYS, st.text("a ,;|\t\"'\\\n#é", max_size=8)), min_size=1, max_size=5
)
WALL_FORMS = [
    *("%Y-%m-%d %H:%M:%S", "%Y-%m-%d-%H.%M.%S.%f", "%b %d %Y %I:%M:%S:000%p", "%d %b %Y %H:%M:%S:000"),
    *("%d-%b-%y %I.%M.%S,%f %p", "%Y%m%d%H%M%S", "%Y%m%d%H%M%S.0000", "%Y%m%d %H%M%S", "%Y%m%d%H%M%S000"),
    *("%d%b%Y:%H:%M:%S", "%A, %B %d, %Y %I:%M:%S %p", "%Y年%m月%d日 %H:%M:%S", "%Y/%m/%d %H%M%S", "%Y%m%d %H:%M:%S"),
]
ZONED_FORMS = [
    *("%Y%m%d%H%M%S%z", "%Y%m%d%H%M%S.00%z", "%Y-%m-%dT%H:%M:%S%z[America/Chicago]", "%a %b %d %H:%M:%S %Z %Y"),
    *("%d-%b-%Y %I.%M.%S %p US/CENTRAL %Z", "%Y-%m-%d %H:%M:%S.0000000 %z", "%Y-%m-%d %H:%M:%S (%Z)"),
    "%a %b %d %Y %H:%M:%S GMT%z (Central Time)",
]


def seeded(examples):
    return lambda test: seed(1)(settings(max_examples=examples, deadline=None, database=None)(test))


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("properties") / "log"

    def read(content, **options):
        path.write_bytes(content)
        return [tuple(cells) for _, cells in read_fields(str(path), FIELDS, ReadOptions(**options))]

    return read


def written(rows, layout, order=range(4)):
    names = [("at", "actor", "subject", "note")[place] for place in order]
    rows = [[row[place] for place in order] for row in rows]
    objects = [dict(zip(names, row, strict=True)) for row in rows]
    if layout in ("lines", "array", "wrapped"):
        whole = json.dumps({"count": 1, "rows": objects} if layout == "wrapped" else objects, indent=1)
        return "\n".join(map(json.dumps, objects)) if layout == "lines" else whole
    csv.writer(buffer := io.StringIO(), delimiter=layout).writerows([names, *rows])
    return buffer.getvalue()


LAYOUTS = st.sampled_from([*",;\t|", "lines", "array", "wrapped"])


@seeded(80)
@given(ROWS, LAYOUTS, st.permutations(range(4)), st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
def test_a_table_is_read_as_it_was_written(read, rows, layout, order, encoding):
    assert read(written(rows, layout, order).encode(encoding)) == [row[:3] for row in rows]


@seeded(80)
@given(
    ROWS,
    LAYOUTS,
    st.integers(0, 400),
    st.integers(0, 3),
    st.sampled_from([b"", *(bytes([b]) for b in b'"\n,{[]}\0\x81')]),
)
def test_damage_is_refused_or_gives_whole_rows(read, rows, layout, place, removed, added):
    content = written(rows, layout).encode()
    place %= len(content)
    try:
        found = read(content[:place] + added + content[place + removed :])
    except InputError as error:
        assert "line" in str(error) or "empty" in str(error)
    else:
        assert all(len(row) == 3 and all(isinstance(cell, str) for cell in row) for row in found)
        assert len(set(found) - {row[:3] for row in rows}) <= 2


@seeded(100)
@given(MOMENTS, st.sampled_from(WALL_FORMS))
def test_a_wall_clock_is_read_in_the_given_zone(wall, form):
    assert TimeReader(ZONE.key).read(wall.strftime(form), 1) == (wall.replace(tzinfo=ZONE), None)


@seeded(80)
@given(MOMENTS, st.sampled_from(ZONED_FORMS), st.sampled_from([ZONE.key, "America/Denver"]))
def test_a_time_that_names_its_zone_is_read_in_that_one(wall, form, home):
    moment = wall.replace(tzinfo=UTC)
    assert TimeReader(home).read(moment.astimezone(ZONE).strftime(form), 1)[0].astimezone(UTC) == moment


@seeded(50)
@given(st.lists(MOMENTS, min_size=1, max_size=4), st.sampled_from(["%d/%m/%Y %H:%M:%S", "%m/%d/%Y %I:%M:%S %p"]))
def test_the_order_of_day_and_month_is_right_or_is_asked_for(walls, form):
    times = TimeReader("UTC")
    readings = [times.read(wall.strftime(form), 1) for wall in walls]
    try:
        month_first = times.month_first()
    except InputError:
        assert all(wall.day <= 12 for wall in walls)
    else:
        assert [(month_first and other) or at for at, other in readings] == [w.replace(tzinfo=UTC) for w in walls]


@seeded(100)
@given(
    st.lists(st.sampled_from([*"-/.:+ T[]()'Z²", "2026", "03", "17", "99", "Mar", "PM", "EST", "US/X"])).map("".join)
)
def test_any_text_is_a_time_or_is_refused_by_its_line(text):
    try:
        assert TimeReader(ZONE.key).read(text, 9)[0].utcoffset() is not None
    except InputError as error:
        assert str(error).startswith("line 9: ")


@pytest.mark.parametrize(
    "text", ["17. März 2026 14:15 Uhr", "17 mars 2026 14h15", "/Date(1773774900000)/", "3/17/2026 3:15 PM ET"]
)
def test_other_spellings_of_one_time(text):
    assert TimeReader(ZONE.key).read(text, 1)[0] == datetime(2026, 3, 17, 19, 15, tzinfo=UTC)


def test_a_wrapper_is_streamed_past_the_size_of_any_buffer(read):
    rows = [("2026-01-01 10:00", "a", str(n), "é" * 100) for n in range(4000)]
    assert read(written(rows, "wrapped").replace("\n", "").encode()) == [row[:3] for row in rows]


def test_a_stray_byte_leaves_the_rest_of_its_line_alone():
    assert decode("when = 'Núñez' # it".encode() + b"\x92s") == "when = 'Núñez' # it’s"
    assert decode("„Gruß“ für".encode("cp1252")) == "„Gruß“ für"


def test_a_no_break_space_is_a_space_except_in_a_string():
    document = load_pasted("""when\u00a0= "a\u00a0= 'b\u00a0c'"\nexplain = "d\u00a0e"\n""")
    assert document == {"when": "a = 'b\u00a0c'", "explain": "d\u00a0e"}
