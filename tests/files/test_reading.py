import gzip
import json
from datetime import UTC, datetime

import openpyxl
import pytest

from sagdb.errors import InputError
from sagdb.files import Field, ReadOptions, TimeReader, read_fields
from sagdb.files.columns import TIME_NAMES

FIELDS = [Field("at", guesses=TIME_NAMES), Field("actor", guesses=("user", "staff")), Field("subject")]
CLEAN = "actor,subject,at\nMüller,007,2030-01-02 10:00:00\nO’Neil,8,2030-01-13 23:30:00\n"
ROWS = [["2030-01-02 10:00:00", "Müller", "007"], ["2030-01-13 23:30:00", "O’Neil", "8"]]
OBJECTS = [dict(zip(("at", "actor", "subject"), row, strict=True)) for row in ROWS]

SPELLINGS = {
    **{name: CLEAN.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252")},
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "semicolons": "sep=;\n" + CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", " , "),
    "header case": CLEAN.replace("actor,subject,at", ' "USER",Subject ,Access Time'),
    "title": 'Access report, "January"\nExported; by IT\n\n' + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n,,\n"),
    "trailing commas": CLEAN.replace("\n", ",,\n"),
    "joined": CLEAN.replace("\nO", "\n\ufeffactor,subject,at\nO"),
    "psql": CLEAN.replace(",", " | ").replace("at\n", "at\n---+---+---\n") + "(2 rows)\n",
    "excel text": CLEAN.replace("007", '="007"'),
    "date and time": CLEAN.replace(",at", ",Date,Time").replace(" ", ","),
    "json lines": "".join(json.dumps(item) + "\n\n" for item in OBJECTS),
    "json with a comment": "// exported\n" + "\n".join(map(json.dumps, OBJECTS)),
    "json array": json.dumps(OBJECTS, indent=2),
}


def read(tmp_path, content, **options):
    (tmp_path / "log").write_bytes(content.encode() if isinstance(content, str) else content)
    return [cells for _, cells in read_fields(str(tmp_path / "log"), FIELDS, ReadOptions(**options))]


@pytest.mark.parametrize("name", SPELLINGS)
def test_every_spelling_of_a_file_reads_the_same(tmp_path, name):
    assert read(tmp_path, SPELLINGS[name]) == ROWS


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet("Log")
    for row in (["Report"], [], ["actor", "subject", "at"], ["Müller", "007", datetime(2030, 1, 2, 10)], []):
        sheet.append(row)
    sheet.append(["O’Neil", 8.0, datetime(2030, 1, 13, 23, 30)])
    book.save(tmp_path / "book.xlsx")
    assert read(tmp_path, (tmp_path / "book.xlsx").read_bytes()) == ROWS
    book.copy_worksheet(sheet)
    book.save(tmp_path / "book.xlsx")
    with pytest.raises(InputError, match="--sheet"):
        read(tmp_path, (tmp_path / "book.xlsx").read_bytes())
    assert read(tmp_path, (tmp_path / "book.xlsx").read_bytes(), sheet="Log") == ROWS


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("who,subject,at\n1,2,3\n", "no column for `actor` among: who, subject, at; name it with --actor"),
        ("user,staff,subject,at\n", "several columns could be the actor"),
        ("actor,Actor,subject,at\n", "two columns"),
        (CLEAN + '"two\nlines",1,2030-01-01\n1,2\n', "line 6 has 2 fields"),
        (CLEAN + "Smith, J,2,2030-01-01\n", "line 4 has 4 fields"),
        (CLEAN + '"1,2,2030-01-01\n3,4,2030-01-01\n', "line 4: .*quote"),
        (CLEAN + "1,\0,2030-01-01\n", "line 4 holds a NUL"),
        (json.dumps(OBJECTS[0]) + '\n{"actor": 1, "subject": 2}\n', "line 2: there is no column for `at`"),
        (json.dumps(OBJECTS[0]) + '\n{"actor": 1,\n', "line 2 is not valid JSON"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "damaged or cut-off"),
        (b"\xd0\xcf\x11\xe0....", "save it as .xlsx"),
        (b"PK\x03\x04....", "no readable xlsx"),
    ],
)
def test_what_cannot_be_read_is_named(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)


@pytest.mark.parametrize(
    "text",
    [
        *("2030-01-13T21:30:00Z", "2030-01-13 15:30", "2030-01-13 22:30:00.000+01", "2030/01/13 15:30:00"),
        *("13/01/2030 15:30", "1/13/30 3:30 PM", "13.01.2030, 15:30:00", "13-Jan-2030 15:30", "2030-01-13 3:30 pm"),
        *("January 13, 2030 at 3:30 p.m.", "Sun, 13 Jan 2030 21:30:00 GMT", "Sun Jan 13 15:30:00 CST 2030"),
        *("13/Jan/2030:21:30:00 +0000", "13-JAN-30 03.30.00.000000 PM", "2030-01-13 23:30:00 GMT+2"),
        *("1894570200", "1894570200000", "20300113153000", "47496.6458333333", "2030-01-13 21:30:00 UTC"),
    ],
)
def test_spellings_of_one_time(text):
    assert TimeReader("America/Chicago").read(text, 1) == (datetime(2030, 1, 13, 21, 30, tzinfo=UTC), None)


@pytest.mark.parametrize(
    "text", ["", "soon", "15:30", "March 2030", "2030", "31/31/2030", "2030-02-30", "0001-01-01", "1/13/30 13:00 PM"]
)
def test_what_is_no_time_gets_its_line(text):
    with pytest.raises(InputError, match=r"^line 7: .* is not a date and time"):
        TimeReader("UTC").read(text, 7)


def test_day_and_month_are_never_guessed():
    times = TimeReader("UTC")
    assert [moment.month for moment in times.read("01/02/2030", 2)] == [2, 1]
    with pytest.raises(InputError, match=r"line 2: .*--date-order"):
        times.month_first()
    times.read("01/13/2030", 3)
    assert times.month_first()
    with pytest.raises(InputError, match=r"line 4: .* than line 3"):
        times.read("13/01/2030", 4)
    with pytest.raises(InputError, match="--date-order"):
        times.read("30-01-13", 5)
    assert TimeReader("UTC", "dmy").read("01/02/2030", 1)[0].month == 2
    with pytest.raises(InputError, match="--timezone"):
        times.read("2030-01-13 10:00 CST", 6)
