# The pairs are in many scripts, whose letters are meant even where they look like Latin ones.
# ruff: noqa: RUF001
import csv
import math
import random
import sys
import unicodedata

import psycopg
import pytest

from sagdb.installation.migrate import migrate
from tests.support import DATA, Site, connect_plain

LOCALES = {
    "C": "LOCALE 'C'",
    "C.UTF-8": "LOCALE 'C.UTF-8'",
    "ICU": "LOCALE 'C' LOCALE_PROVIDER icu ICU_LOCALE 'en-US'",
    "ICU Turkish": "LOCALE 'C' LOCALE_PROVIDER icu ICU_LOCALE 'tr-TR'",
}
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


# For each kind, the pairs that match and the pairs that do not. Semicolons part the pairs, and a bar the two names.
KINDS = {
    "a particle as a surname": (
        "Do|Do-Pham; Le|Tran Le; Van|Van-Okafor; Du|Hart-Du; Das Sr.|DAS; Le|Le Tran; Van Le|Le; Li-Chen|Li Wang",
        "Van|van Dyke; De|de la Cruz; Le|Lee-Tran; Van Le|Van Do; Le Jr|Do Jr",
    ),
    "a shared particle": (
        "Abu Saleh|Abusaleh; Delos Santos|de los Santos; Van Dyke Jr|Vandyke; Van Dyke-Hart|Vandyke",
        "Al-Amin|Al-Masri; Ben-Ami|Ben-Zvi; Dalla Costa|Dalla Riva; Binti Omar|Binti Musa; Nic Aodh|Nic Suibhne; "
        "Dyke, van|Buren, van; zur Linde|zur Mühle; Santa Ana|Santa Rita; Silva Filho|Costa Filho; "
        "фон Бок|фон Эссен; عبد الله|عبد الكريم",
    ),
    "a remark": (
        "Hart (twin)|Hart; Le [old record]|Le; Hart (née Moss)|Moss; Le (x) Tran|Letran",
        "Hart [dup]|Moss [dup]; Hart {vip}|Moss {vip}; Hart <old>|Moss <old>; "
        "王（死亡）|李（死亡）; 王【旧】|李【旧】; "
        "Hart (a (b) twin)|Moss (twin); Hart (twin|Moss (twin; (twin)|(twin); Hart (née Moss)|Bell (née Ray); "
        "Hart - deceased|Moss - deceased",
    ),
    "a placeholder": (
        "Na|Na; Null|Null; No|NO; Doe|DOE; Nona|NONA; Blank|blank; Hart-Unknown|Hart; Null-Hart|Null; Testa|TESTA",
        "None|none; NULL|NULL; NA|NA; Unk|UNK; N.N.|n.n.; Not Given|not given; "
        "NotKnown|NOTKNOWN; XXX|xxx; Test|TEST; "
        "Unknown Male 2|Unknown Male 2; Baby Girl|Baby Girl; Inconnu|inconnu; Неизвестно|НЕИЗВЕСТНО; 0|0; "
        "Hart-Unknown|Moss-Unknown; Not Known|Not; No Last Name|no last name",
    ),
    "a letter written out": (
        "Jäger|JAEGER; Öztürk|Oeztuerk; Ågård|Aagaard; Ågård|Agard; Møller|Möller; "
        "Sæther|Saether; Đorđević|Djordjevic; "
        "GROẞ|Gross; Guðmundsson|GUDMUNDSSON; Mu\u0308ller-Hart|Mueller",
        "Bauer|Baur; Mueller|Muller; Haas|Has; Michael|Michal; Noël|Nol; Müller|Möller",
    ),
    "case": (
        "ΝΙΚΟΛΑΪΔΗΣ|Νικολαΐδης; ҐУДЗЬ|ґудзь; ЂУРИЋ|Ђурић; ՍԱՐԳՍՅԱՆ|Սարգսյան; ƏLİYEV|Əliyev; IŞIK|Işık; ÆRØ|ærø",
        "Νικολάου|Γεωργίου; Սարգսյան|Պետրոսյան",
    ),
    "a woman's form": (
        "Kowalski|KOWALSKA; Nowicki|Nowicka; Petrov|Petrova; Novak|Novakova; Svoboda|Svobodová; Hájek|Hájková; "
        "Vlk|Vlková; Černý|Černá; Novotny|Novotna; Pushkin|Pushkina; Tolstoy|Tolstaya; Ильин|Ильина; "
        "Вишневский|ВИШНЕВСКАЯ; Kazlauskas|Kazlauskienė; Kazlauskaitė|Kazlauskiene; Butkus|Butkutė; "
        "Bērziņš|Bērziņa; Ozols|Ozola; Papadopoulos|Papadopoulou; Βλάχος|Βλάχου; Μανωλάκης|Μανωλάκη",
        "Marin|Marina; Molin|Molina; Paul|Paula; Roberts|Roberta; Martins|Martina; Berry|Berra; Harris|Harri; "
        "Vargas|Varga; Cord|Cordova; Petrov|Petr; Amy|Amaya; Kowalska|Kowalewski",
    ),
    "vowel signs": ("गुप्ता|गुप्ता; مُحَمَّد|محمد; כֹּהֵן|כהן", "कुमार|कमार; सिंह|सह; ศรี|ศร; முருகன்|மருகன்"),
}
NO_ADDRESSES = (
    "N/A; none; NFA; N.F.A.; Transient; No Fixed Address; Address unknown; not provided; No address on file; XXX; "
    "Homeless (shelter); Homeless, Leeds; Unknown, TN 37203; 0 Unknown; 99999; Ohne festen Wohnsitz; БОМЖ; [withheld]"
)
REAL_ADDRESSES = "4 Unknown Soldier Rd; Rose Cottage; 1 The Street; N/A, 12 Main St; 9 Test Lane; No 5 High St; 3 A St"


def pairs_in(text):
    return [tuple(pair.split("|")) for pair in text.split("; ")]


@pytest.fixture(scope="module", params=LOCALES)
def localized(request, server):
    """sagdb in a database of each locale, used with unusual settings."""
    with connect_plain(server.dsn()) as conn:
        try:
            conn.execute(f"CREATE DATABASE localized TEMPLATE template0 ENCODING 'UTF8' {LOCALES[request.param]}")
        except (psycopg.NotSupportedError, psycopg.errors.SyntaxError, psycopg.errors.WrongObjectType) as error:
            pytest.skip(f"this server lacks the locale {request.param}: {error}")
        try:
            with Site(server, "localized") as site:
                migrate(site.dsn())
                site.sql("SET search_path = ''; SET standard_conforming_strings = off")
                yield site
        finally:
            conn.execute("DROP DATABASE localized WITH (FORCE)")


def answers(site, helper, pairs):
    """Each pair's answer, which must be the same in both orders."""
    found = site.sql(
        f"SELECT a, b, sagdb.{helper}(a, b), sagdb.{helper}(b, a) FROM unnest(%s::text[], %s::text[]) pair (a, b)",
        *map(list, zip(*pairs, strict=True)),
    )
    assert [row for row in found if row[2] is not row[3]] == []
    return {(a, b): answer for a, b, answer, _ in found}


def wrong(site, helper, pairs, expected):
    return [pair for pair, answer in answers(site, helper, pairs).items() if answer is not expected]


@pytest.mark.many_cases
@pytest.mark.parametrize(("helper", "cases"), [("same_name", NAMES), ("same_address", ADDRESSES)])
def test_matching(localized, helper, cases):
    for expected, pairs in cases.items():
        assert wrong(localized, helper, pairs, expected) == []


@pytest.mark.parametrize("kind", KINDS)
def test_kinds_of_names(localized, kind):
    for expected, text in zip((True, False), KINDS[kind], strict=True):
        assert wrong(localized, "same_name", pairs_in(text), expected) == []


def test_a_placeholder_is_no_address(localized):
    for expected, text in ((False, NO_ADDRESSES), (True, REAL_ADDRESSES)):
        assert wrong(localized, "same_address", [(each, each.upper()) for each in text.split("; ")], expected) == []


def test_addresses_are_folded_as_names_are(localized):
    pairs = pairs_in("Mühlenstraße 4|Muehlenstrasse 4; 7 Åsvej|7 Aasvej; УЛ. МИРА 3|ул Мира 3; 2 IVY CIRCLE|2 Ivy Cir")
    assert wrong(localized, "same_address", pairs, True) == []


def test_the_listed_pairs(localized):
    with (DATA / "people.tsv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file, delimiter="\t"))
    assert rows
    for row in rows:
        assert wrong(localized, row["function"], [(row["a"], row["b"])], row["result"] == "t") == []


def test_every_capital_folds_like_its_small_letter(localized):
    # Letters newer than Unicode 14 are left out, since the tables of Python and of the server differ there.
    newer = {*range(0x1C89, 0x1C8B), *range(0xA7CB, 0xA7D0), 0xA7D2, 0xA7D4, *range(0xA7DA, 0xA7DD)}
    newer |= {*range(0x10D50, 0x10D66), *range(0x16EA0, 0x16EB9)}
    capitals = [chr(code) for code in range(sys.maxunicode) if chr(code).lower() != chr(code) and code not in newer]
    query = "SELECT a FROM unnest(%s::text[], %s::text[]) pair (a, b) WHERE sagdb.fold(a) <> sagdb.fold(b)"
    assert len(capitals) > 1000
    assert localized.sql(query, capitals, [capital.lower() for capital in capitals]) == []


def variants(chance, text, extras):
    """The text as different clerks might enter it."""
    decomposed = unicodedata.normalize("NFD", text)
    plain = "".join(letter for letter in decomposed if not unicodedata.combining(letter))
    extra, joint = chance.choice(extras), chance.choice([" ", "-", "", "'", ". ", ", "])
    forms = [text, plain, plain, text.upper(), decomposed, plain.replace(" ", ""), text[: chance.randint(0, 5)]]
    form = chance.choice(forms)
    return chance.choice([form, form, form, extra + joint + form, form + joint + extra])


@pytest.mark.many_cases
@pytest.mark.parametrize(
    ("helper", "careful"), [("same_name", "names_share_part"), ("same_address", "addresses_share_words")]
)
def test_the_shortcuts_agree_with_the_careful_comparison(localized, helper, careful):
    chance = random.Random(7)
    if helper == "same_name":
        seeds = [pair for texts in KINDS.values() for text in texts for pair in pairs_in(text)] + NAMES[True]
        extras = ["de", "Le", "O", "Jr", "ova", "a", "ü", "(x)", "«x»", "Hart", "%", "_", "|", "2", "\\", "\u00b4"]
    else:
        seeds = ADDRESSES[True] + ADDRESSES[False][:4] + [(each, each) for each in NO_ADDRESSES.split("; ")]
        extras = ["1", "12", "2", "0", "Apt", "#", ":", "１", "ü", "ue"]
    pairs = [tuple(variants(chance, text, extras) for text in chance.choice(seeds)) for _ in range(1500)]
    expected = answers(localized, careful, pairs)
    assert min(list(expected.values()).count(answer) for answer in (True, False)) > 30
    assert answers(localized, helper, pairs) == expected


def test_miles(bare):
    def miles(*points):
        return bare.one("SELECT sagdb.miles_between(%s, %s, %s, %s)", *points)

    assert miles(0, 5, 1, 5) == pytest.approx(69.09, abs=0.01)
    assert miles(5, 0, 6, 0) == pytest.approx(69.09, abs=0.01)
    assert miles(36.1, -86.8, 36.1, -86.8) == 0
    assert miles(10, 20, -10, -160) == pytest.approx(12436.8, abs=0.1)
    assert miles(None, 1, 1, 1) is miles(1, 1, 1, None) is None
    assert math.isnan(miles(math.nan, 1, 1, 1))
    assert bare.one("SELECT sagdb.miles_between(1.5::numeric, 2::real, 1.5, 2)") == 0


def test_a_failed_geocode_is_nowhere(bare):
    for points in ((0, 0, 0, 0), (0, 0, 1, 1), (1, 1, 0, 0), (-0.0, 0.0, 1, 1)):
        assert bare.one("SELECT sagdb.miles_between(%s, %s, %s, %s)", *points) is None


def test_miles_are_symmetric_and_right_from_next_door_to_the_antipode(bare):
    chance = random.Random(7)
    for _ in range(200):
        lat, lon, step = chance.uniform(-80, 80), chance.uniform(-180, 180), 10 ** chance.uniform(-4, 1)
        for other, degrees in (((lat + step, lon), step), ((-lat, lon + 180), 180)):
            there, back = (
                bare.one("SELECT sagdb.miles_between(%s, %s, %s, %s)", *points)
                for points in ((lat, lon, *other), (*other, lat, lon))
            )
            assert there == back == pytest.approx(3958.7613 * math.radians(degrees), rel=1e-7, abs=1e-6)


def test_keys_that_are_no_value_of_the_type_are_null(bare):
    texts = ["007", " -5 ", "9223372036854775807", "9223372036854775808", "1e3", "", "٣"]
    found = bare.one("SELECT array_agg(sagdb.as_integer(t)) FROM unnest(%s::text[]) t", texts)
    assert found == [7, -5, 2**63 - 1, None, None, None, None]
    assert bare.sql("SELECT sagdb.as_uuid('nope'), sagdb.as_numeric('1.2.3')") == [(None, None)]
