import pytest

from sagdb.lists.spelling import split_address, split_name


@pytest.mark.parametrize(
    ("text", "family"),
    [
        *((text, "Quill") for text in ("Quill, Mary", "Dr Mary Quill", "Mary A. Quill", "Mary Quill, MD", "Dr. Quill")),
        *((text, "Quill") for text in ("Quill, Jr.", "Quill^Mary^A", "Mary Ann Quill Jr", "Quill Jr, Mary", "Quill")),
        ("QUILL,MARY A", "QUILL"),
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
        ("PO Box 12345", "PO Box 12345", ""),
        ("Hauptstr. 5, 10115 Berlin", "Hauptstr. 5", ""),
    ],
)
def test_the_street(text, street, code):
    assert split_address(text) == (street, code)
