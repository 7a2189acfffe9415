import pytest

from sagdb.lists.spelling import is_marked, postal_code, split_address, split_name


@pytest.mark.parametrize(
    ("text", "family"),
    [
        *((text, "Quill") for text in ("Quill, Mary", "Dr Mary Quill", "Mary A. Quill", "Mary Quill, MD", "Dr. Quill")),
        *((text, "Quill") for text in ("Quill, Jr.", "Quill^Mary^A", "Mary Ann Quill Jr", "Quill Jr, Mary", "Quill")),
        *((text, "Quill") for text in ("Mary Quill PCT", "Mary Quill - Nursing", "Quill Mary A", "Mary Quill (ICU)")),
        ("QUILL,MARY A", "QUILL"),
        ("MARY ANN MA", "MA"),
        ("Mary van der Berg", "van der Berg"),
        ("García López, María", "García López"),
        ("Mary O'Neil-Tarn", "O'Neil-Tarn"),
    ],
)
def test_the_family_name(text, family):
    assert split_name(text)[1] == family


@pytest.mark.parametrize(
    ("text", "street", "code"),
    [
        ("4 Alder Way", "4 Alder Way", ""),
        ("4 Alder Way, Omaha, NE 68114-1234", "4 Alder Way", "68114"),
        ("4 Alder Way Omaha NE 68114", "4 Alder Way", "68114"),
        ("4 Alder Way Omaha, NE 68114", "4 Alder Way", "68114"),
        ("4 Alder Way\nOmaha NE 68114", "4 Alder Way", "68114"),
        ("Apt 2B, 4 Alder Way, Omaha, NE", "4 Alder Way Apt 2B", ""),
        ("4 Alder Way Apt 2B Omaha NE 68114", "4 Alder Way Apt 2B", "68114"),
        ("c/o Tarn, 4 Alder Way, Omaha", "4 Alder Way", ""),
        ("4, Alder Way", "4 Alder Way", ""),
        ("4 Alder Way, Miami, FL 33101", "4 Alder Way", "33101"),
        ("120 Old Mill Rd NE", "120 Old Mill Rd NE", ""),
        ("12 Main St, Flat Rock, NC 28731", "12 Main St", "28731"),
        ("12 Main St Springfield, IL, 62704", "12 Main St", "62704"),
        ("12 Main St Springfield, Illinois 62704", "12 Main St", "62704"),
        ("12 Main St, Apt 2 Springfield IL 62704", "12 Main St Apt 2", "62704"),
        ("12 Main St Springfield IL 62704, USA", "12 Main St", "62704"),
        ("12 Main St, Boston, MA, 2134", "12 Main St", "02134"),
        ("12 Main St, 2nd Floor, Boston", "12 Main St 2nd Floor", ""),
        ("Flat 2 12 High St, Leeds", "12 High St Flat 2", ""),
        ("Rose Cottage, Mill Lane, Leeds, LS1 4AB", "Rose Cottage", ""),
        ("PO Box 12345", "PO Box 12345", ""),
        ("Hauptstr. 5, 10115 Berlin", "Hauptstr. 5", ""),
    ],
)
def test_the_street(text, street, code):
    assert split_address(text) == (street, code)


def test_a_family_name_that_stands_first_or_alone():
    assert split_name("Van Dyke Mary A", family_first=True) == ("Mary", "Van Dyke")
    assert not is_marked("Garcia Lopez, Jr.")


def test_a_postal_code_that_would_hide_a_match():
    codes = ("00000", "Unknown", "99999", "21341234", "02134-1234", "68114.0", "LS1 4AB")
    assert list(map(postal_code, codes)) == [None, None, None, "02134", "02134", "68114", "LS1 4AB"]
