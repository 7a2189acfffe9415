"""Exports of each kind, as other clients and locales spell them. All hold the same two accesses."""

# ruff: noqa: E501

import bz2
import gzip
import io
import json
import lzma
import re
import zipfile
from datetime import date, time

import openpyxl
import pytest

from tests.support import refusal

BOTH = ["7|0042|2026-02-16 09:05:30|read", "8|B2|2026-02-17 21:40:00|read"]
ONE, TWO = "2026-02-16 10:05:30", "2026-02-17 22:40:00"
HEAD = "user,patient,time\n"
CLEAN = f"{HEAD}7,0042,{ONE}\n8,B2,{TWO}\n"
RECORDS = [{"user": 7, "patient": "0042", "time": ONE}, {"user": 8, "patient": "B2", "time": TWO}]
LINES = "".join(json.dumps(record) + "\n" for record in RECORDS)


def zipped(**files):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def workbook(*rows, formats=(), merge=None):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cell, form in formats:
        book.active[cell].number_format = form
    if merge:
        book.active.merge_cells(merge)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def events(release):
    for record in RECORDS:
        who = {"who": {"reference": f"https://ehr.example/fhir/Practitioner/{record['user']}/_history/2"}}
        event = {"resourceType": "AuditEvent", "recorded": record["time"].replace(" ", "T") + "+01:00"}
        event["agent"] = [{"who": {"reference": "Device/8"}, "requestor": True}, who | {"requestor": True}]
        event["entity"] = [{"what": {"reference": "Observation/900"}}]
        if release == 5:
            patient = {"reference": f"Patient/{record['patient']}"}
            yield event | {"patient": patient, "occurredDateTime": event["recorded"], "recorded": "2026-03-01T00:00Z"}
        else:
            event["entity"].append({"what": {"identifier": {"value": record["patient"]}}, "role": {"code": "1"}})
            yield event


def bundle(release):
    entries = [{"resource": {"resourceType": "OperationOutcome", "issue": []}}]
    entries += [{"fullUrl": "urn:uuid:1", "resource": event} for event in events(release)]
    return json.dumps({"link": [{"relation": "self"}], "entry": entries, "resourceType": "Bundle"}, indent=1)


READ = {
    "sqlcmd": f"Changed database context to 'ehr'.\nuser;patient;time\n----;-------;----\n7;0042;{ONE}\n8;B2;{TWO}\n\n(2 Zeilen betroffen)\n",
    "db2": "\nUSER_ID     PAT_ID TS\n----------- ------ --------------------------\n          7 0042   2026-02-16-10.05.30.000000\n          8 B2     2026-02-17-22.40.00.000000\n\n  2 record(s) selected.\n",
    "sqlplus": "SQL> select user_id, patient_id, ts from log;\nMon Feb 23       page 1\n   USER_ID PATIENT_ID TS\n---------- ---------- ------------------\n\t 7 0042       16-FEB-26 10.05.30\n\fMon Feb 23       page 2\n   USER_ID PATIENT_ID TS\n---------- ---------- ------------------\n\t 8 B2\t      17-FEB-26 22.40.00\n\n2 rows selected.\n\nElapsed: 00:00:00.01\nSQL> spool off\n",
    "mysql": f"+--+--+--+\n| user | patient | time |\n+--+--+--+\n| 7 | 0042 | {ONE} |\n| 8 | B2 | {TWO} |\n+--+--+--+\n2 rows in set (0.00 sec)\n",
    "markdown": f"| user | patient | time |\n|:--|--:|---|\n| 7 | 0042 | {ONE} |\n| 8 | B2 | {TWO} |\n",
    "aligned": f"user  patient  time\n7     0042     {ONE}\n8     B2       {TWO}\n",
    "tildes": "HDR~20260218\n" + CLEAN.replace(",", "~") + "TRL~2~20260218\n",
    "report": f"Access report\nRun date: 18.02.2026\n\n{CLEAN}Grand Total:,,2\nConfidential, do not share\nPage 1 of 1\n*** End of report ***\nGenerated on 2026-02-18 08:00 by admin\n",
    "german": "Benutzer;Patient;Datum;Uhrzeit\n7;0042;16.02.2026;10:05:30\n8,0;B2;17.02.2026;22:40\nSumme;2;;\n",
    "dates as timestamps": "user,patient,access_date,access_time\n7,0042,2026-02-16 00:00:00.000,1900-01-01 10:05:30\n8,B2,2026-02-17 00:00:00.000,1900-01-01 22:40:00\n",
    "date beside timestamp": f"user,patient,date,timestamp\n7,0042,2026-02-16,{ONE}\n8,B2,2026-02-17,{TWO}\n",
    "zone in the header": "user,patient,date,time_utc\n7,0042,20260216,90530\n8,B2,20260217,214000\n",
    "place in the header": "user,patient,Time (America/New_York)\n7,0042,2026-02-16 04:05:30\n8,B2,2026-02-17 16:40\n",
    "zone in a column": "user,patient,time,tz\n7,0042,2026-02-16 09:05:30,UTC\n8,B2,2026-02-17 16:40,America/New_York\n",
    "names beside keys": f"User,User ID,Patient,Pat No,time\nOkoro,7,Okoro,0042,{ONE}\nLind,8,Lind,B2,{TWO}\n",
    "configured name": f"staff_id,user,patient_id,mrn,time\n7,8,0042,R1,{ONE}\n8,7,B2,900,{TWO}\n",
    "damaged keys": f"{HEAD}7.000,42.0,{ONE}\n'8',\u200bb2\u00a0,{TWO}\n",
    "single quotes": f"'user','patient','time'\n'7','0042','{ONE}'\n'8','B2','{TWO}'\n",
    "escaped quotes": f'note,user,patient,time\n"a \\"b\\", c\\\\",7,0042,{ONE}\n"d\n\\"e\\"",8,B2,{TWO}\n',
    "an open quote between tabs": f'note\tuser\tpatient\ttime\n"a\t7\t0042\t{ONE}\nb\t8\tB2\t{TWO}\n',
    "a note of two lines": f'user,patient,time,note\n7,0042,{ONE},"a\n#b, c"\n8,B2,{TWO},\n',
    "numbered rows": f"#,user,patient,time\n#1,7,0042,{ONE}\n#2,8,B2,{TWO}\n",
    "null actions": f"user\tpatient\ttime\taction\n7\t0042\t{ONE}\t\\N\n8\tB2\t{TWO}\t(null)\n",
    "xz": lzma.compress(CLEAN.encode()),
    "bz2 of JSON": bz2.compress(LINES.encode("utf-16")),
    "zip of gzip": zipped(**{"a/log.gz": gzip.compress(CLEAN.encode()), "__MACOSX/._log": "x"}),
    "zip of two": zipped(a=f"{HEAD}7,0042,{ONE}\n", b=json.dumps(RECORDS[1])),
    "workbook": workbook(
        ["Report"],
        ["user", "patient", "Date", "Time"],
        [7, 42, date(2026, 2, 16), time(10, 5, 30)],
        [8.0, "B2", 46070, time(22, 40)],
        ["Total", "=COUNTA(B3:B4)"],
        formats=[("B3", "0000")],
        merge="A1:D1",
    ),
    "nested": json.dumps([{"user": {"id": r["user"]}, "patient": {"id": r["patient"]}, "@timestamp": r["time"]} for r in RECORDS]),
    "search hits": json.dumps({"took": 1, "hits": {"total": {"value": 2}, "hits": [{"_source": r} for r in RECORDS]}}),
    "pages": "".join(json.dumps({"timestamp": TWO, "errors": [], "items": [r]}) + "\n" for r in RECORDS),
    "keys that change": json.dumps(RECORDS[0]) + json.dumps({"USER_ID": 8, "Patient": "B2", "time": TWO}),
    "R4": "\n".join(map(json.dumps, events(4))),
    "R5": "\n".join(map(json.dumps, events(5))),
    "R4 Bundle": bundle(4),
    "R5 Bundle": bundle(5),
}  # fmt: skip

# Each file with its refusal, and the options that the refusal names, if any can mend it.
REFUSED = {
    "two users": (f"user,employee,patient,time\n7,8,0042,{ONE}\n8,7,B2,{TWO}\n", "'user', 'employee'.*--actor", "--actor", "user"),
    "one name twice": (f"user,user,patient,time\n8,7,0042,{ONE}\n7,8,B2,{TWO}\n", r"2 \('user'\).*--actor", "--actor", "2"),
    "provider": (f"opener_by,provider,patient,time\n7,8,0042,{ONE}\n8,7,B2,{TWO}\n", "--actor", "--actor", "opener_by"),
    "logins beside a provider": (f"user,provider,patient,time\nokoro,8,0042,{ONE}\nlind,7,B2,{TWO}\n", "--actor", "--actor-by", "login"),
    "logins": (f"{HEAD}OKORO,0042,{ONE}\nlind,B2,{TWO}\n", "--actor-by login", "--actor-by", "login"),
    "record numbers": (f"user,Medical Record Number,time\n7,R1,{ONE}\n8,900,{TWO}\n", "--subject-by mrn", "--subject-by", "mrn"),
    "no header": (CLEAN.removeprefix(HEAD).replace(",", "\t"), "by its number", "--actor", "1", "--subject", "2", "--at", "3"),
    "an unused clock": ("user,patient,date,opened\n7,0042,2026-02-16,10:05:30\n8,B2,2026-02-17,22:40\n", "midnight.*--at 'date' --at 'opened'", "--at", "date", "--at", "opened"),
    "year first": (f"{HEAD}7,0042,26.02.16 10:05:30\n8,B2,26.02.17 22:40\n", "--date-order", "--date-order", "ymd"),
    "day of the year": (f"{HEAD}7,0042,2026#047 10h05m30\n8,B2,2026#048 22h40m00\n", "--time-format", "--time-format", "%Y#%j %Hh%Mm%S"),
    "a foreign header zone": ("user,patient,Time (EST)\n7,0042,2026-02-16 04:05:30\n8,B2,2026-02-17 16:40\n", "EST.*--timezone", "--timezone", "America/New_York"),
    "swallowed rows": (f'user;patient;time;note\n7;0042;{ONE};"a\n8;B2;{TWO};b"\n', "whole rows.*--no-quotes", "--no-quotes"),
    "another table": (f"{CLEAN}patient,user,time\n900,7,{TWO}\n", "line 4 begins another table"),
    "another delimiter": (f"{CLEAN}7;900;{TWO}\n", "line 4 has 1 fields"),
    "cut seconds": (CLEAN[:-4], "line 3 is cut off"),
    "cut fields": (f"user,time,patient,note\n7,{ONE},0042,a\n8,{TWO},90", "line 3 is cut off"),
    "a shifted column": (f"user patient time\n---- ------- -------------------\n7    0042    {ONE}\n8    98765432101 {TWO}\n", "line 4 has 1 fields"),
    "the epoch": (f"{CLEAN}7,900,1970-01-01 01:00:00\n", "line 4 has a placeholder"),
    "the end of time": (f"{CLEAN}7,900,9999-12-31 23:59:59\n", "line 4: .*placeholder"),
    "future by its order": (f"{HEAD}7,900,01/12/2026 10:00\n7,900,01/13/2026 10:00\n7,900,12/01/2026 10:00\n", "^Error: line 4 is in the future"),
    "rounded": (f"user;patient;time\n7;9,87654E+10;{ONE}\n", "line 2: a spreadsheet has rounded"),
    "eight or eight thousand": (f"{HEAD}8.000,900,{ONE}\n", "'8.000' is ambiguous.*8, 8000"),
    "zeros lost twice over": (f"{HEAD}7,42,{ONE}\n7,55,{ONE}\n", "line 3: .*'55' is ambiguous"),
    "no known subject": (f"{HEAD}7,Okoro A,{ONE}\n", "no subject in 'patient'.*--force"),
    "an array cut off": (json.dumps(RECORDS, indent=1)[:-2], "cut off"),
    "a list as a key": (LINES + json.dumps(RECORDS[0] | {"patient": ["900", "B2"]}), "line 3: .*list"),
    "deep": (LINES + json.dumps(RECORDS[0])[:-1] + ', "x": ' + "[" * 150 + "]" * 150 + "}", "line 3 is nested too deeply"),
    "two requestors": (json.dumps(next(events(5)) | {"agent": [{"who": {"reference": f"Practitioner/{n}"}, "requestor": True} for n in (7, 8)]}), "7, 8 could each be the actor"),
    "XML": ('<?xml version="1.0"?><Workbook/>', "this is XML"),
    "damaged bz2": (bz2.compress(CLEAN.encode())[:-20], "damaged or cut-off bz2"),
    "damaged sheet": (zipped(**{"[Content_Types].xml": "<"}), "no readable xlsx"),
}  # fmt: skip


def saved(tmp_path, content):
    (tmp_path / "log").write_bytes(content.encode() if isinstance(content, str) else content)
    return tmp_path / "log"


@pytest.mark.parametrize("name", READ)
def test_it_is_read(clinic, tmp_path, name):
    result = clinic.cli("import", saved(tmp_path, READ[name]))
    assert clinic.stored() == BOTH, result.stderr


@pytest.mark.parametrize("name", REFUSED)
def test_it_is_refused_and_the_option_that_is_named_works(clinic, tmp_path, name):
    content, message, *options = REFUSED[name]
    assert re.search(message, refusal(clinic.cli("import", saved(tmp_path, content))))
    assert clinic.stored() == []
    if options:
        result = clinic.cli("import", tmp_path / "log", *options)
        assert clinic.stored() == BOTH, result.stderr


@pytest.mark.parametrize(
    "settings", [[], ["border=0"], ["border=2", "linestyle=unicode"], ["format=unaligned"], ["format=csv"]]
)
def test_what_psql_prints(clinic, settings):
    query = f"""SELECT * FROM (VALUES (7, '0042', NULL, timestamp '{ONE}'), (8, 'B2', 'a, "b', '{TWO}'))
                log (user_id, patient_id, note, accessed_at)"""
    options = [f"--pset={setting}" for setting in settings]
    printed = clinic.program("psql", "-X", clinic.dsn(), *options, "-c", r"\timing", "-c", query)
    result = clinic.cli("import", "-", stdin=printed)
    assert clinic.stored() == BOTH, result.stderr
