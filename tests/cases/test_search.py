import pytest

from sagdb.cases import people

NAMES = [
    ("花子", "森川"),
    ("서윤", "박"),
    ("أحمد", "إبراهيم"),
    ("فاطمة", "عبد الله"),
    ("José", "Núñez"),
]


def name_them(site):
    site.sql("ALTER TABLE patient ADD first_name text")
    for key, names in enumerate(NAMES, start=1):
        site.sql("UPDATE patient SET first_name = %s, last_name = %s WHERE patient_id = %s", *names, key)
    site.configure(subjects={"display": ["first_name", "last_name"]})


@pytest.mark.parametrize(
    ("key", "searches"),
    [
        ("1", ["森川花子", "花子森川", "森川\u3000花子", "森川"]),
        ("2", ["박서윤", "서윤박", "박 서윤"]),
        ("3", ["احمد ابراهيم", "ابراهيم أحمد", "أَحْمَد"]),
        ("4", ["فاطمه عبدالله", "عبد الله فاطمة"]),
        ("5", ["nunez jose"]),
        (None, ["森川太郎", "josenunez", "%", "_"]),
    ],
)
def test_a_name_is_found_as_people_type_it(prepared, key, searches):
    conn = prepared(name_them).conn("auditor")
    for search in searches:
        assert [found["key"] for found in people.find(conn, "subject", search, 5)] == [key] * bool(key), search
