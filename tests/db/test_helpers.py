import pytest

NAMES = {
    True: [
        ("Stephens", "STEPHENS"),
        ("Müller", "MULLER"),
        ("Mu\u0308ller", "MÜLLER"),
        ("O'Neil", "O’Neil"),
        ("O'Neil", "ONEIL"),
        ("García-López", "Lopez"),
        ("Van Dyke", "vandyke"),
        (" Smith Jr. ", "smith"),
        ("Strauß", "STRAUSS"),
        ("Søren", "SOREN"),
        ("ИВАНОВ", "Иванов"),
        ("王", "王"),
        ("Le", "LE "),
    ],
    False: [
        ("Lee", "Leeds"),
        ("", ""),
        (" ", " "),
        ("-", "-"),
        (None, None),
        ("Lee", None),
        ("van Dyke", "van Buren"),
        ("Smith Jr.", "Jones Jr."),
        ("O'Neil", "O'Brien"),
        ("王", "李"),
    ],
}
ADDRESSES = {
    True: [
        ("12 Main St.", "12 main street"),
        (" 12  N. Main St, Apt 4", "12 North Main Street #4"),
        ("12, Rue Émile", "12 rue emile"),
        ("P.O. Box 7", "PO Box 7"),
    ],
    False: [
        ("12 Main St", "120 Main St"),
        ("12 Main St", "22 Main St"),
        ("12 Main St", "12 Main Ave"),
        ("12 Main St Apt 4", "12 Main St Apt 5"),
        ("", ""),
        (" . ", " . "),
        (None, None),
    ],
}


@pytest.mark.parametrize(("helper", "cases"), [("same_name", NAMES), ("same_address", ADDRESSES)])
def test_matching(bare, helper, cases):
    for expected, pairs in cases.items():
        for a, b in pairs:
            assert bare.sql(f"SELECT sagdb.{helper}(%s, %s), sagdb.{helper}(%s, %s)", a, b, b, a) == [
                (expected,) * 2
            ], a


def test_miles(bare):
    def miles(*points):
        return bare.one("SELECT sagdb.miles_between(%s, %s, %s, %s)", *points)

    assert miles(0, 0, 1, 0) == pytest.approx(69.09, abs=0.01)
    assert miles(36.1, -86.8, 36.1, -86.8) == 0
    assert miles(10, 20, -10, -160) == pytest.approx(12436.8, abs=0.1)
    assert miles(None, 0, 0, 0) is None
    assert bare.one("SELECT sagdb.miles_between(1.5::numeric, 2::real, 1.5, 2)") == 0


def test_keys_that_are_no_value_of_the_type_are_null(bare):
    texts = ["007", " -5 ", "9223372036854775807", "9223372036854775808", "1e3", "", "٣"]
    found = bare.one("SELECT array_agg(sagdb.as_integer(t)) FROM unnest(%s::text[]) t", texts)
    assert found == [7, -5, 2**63 - 1, None, None, None, None]
    assert bare.sql("SELECT sagdb.as_uuid('nope'), sagdb.as_numeric('1.2.3')") == [(None, None)]
