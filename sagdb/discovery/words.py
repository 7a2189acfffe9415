"""What the names of tables and columns suggest, in several spellings and languages."""

import re
import unicodedata
from collections.abc import Iterable
from functools import cache

_RUN_TOGETHER = "patient|client|user|record|chart|document|data|page|access|audit|event|view|read|log|trail"


def _singular(word: str) -> str:
    if word.endswith("ies") and len(word) > 4:
        return word[:-3] + "y"
    if word.endswith("sses"):
        return word[:-2]
    return word[:-1] if len(word) > 3 and word.endswith("s") and not word.endswith(("ss", "us", "is")) else word


def _unaccented(text: str) -> str:
    return "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))


def fold(text: str) -> list[str]:
    """The runs of letters and of digits, without case or accents."""
    return re.findall(r"[^\W\d_]+|\d+", _unaccented(text).casefold())


@cache
def words(name: str) -> tuple[str, ...]:
    """`PatientIDs`, `patient_id` and `Patient ID` are all ("patient", "id")."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", _unaccented(name))
    found: list[str] = []
    for word in fold(spaced):
        word = "id" if word == "ids" else _singular(word)
        if re.fullmatch(f"({_RUN_TOGETHER})+(access|view|log|trail)", word):
            found += re.findall(_RUN_TOGETHER, word)
            continue
        glued = re.fullmatch(r"(.+?)(id|nr|no|num|nummer|key|log|audit|(?<=ed)by)", word)
        found += glued.groups() if glued and (glued[1] in _GLUED or glued[2] in ("audit", "by")) else [word]
    return tuple(found)


def _set(text: str) -> frozenset[str]:
    return frozenset(map(_singular, text.split()))


PATIENTS = _set("""patient pat pt pid patienten patiente paciente paziente pazienti pacjent pacjenci pacient pacienti
    patienter pasient potilas hasta utente пациент пациенты 患者""")
SUBJECTS = PATIENTS | _set("""subject client customer member resident student beneficiary participant citizen enrollee
    insured kunde kunden klient klienten cliente clienti bewohner versicherte""")
USERS = _set("""user usr staff employee emp personnel worker operator actor benutzer nutzer anwender mitarbeiter
    personal usuario empleado funcionario utilisateur employe salarie operatore operatori dipendente dipendenti
    gebruiker medewerker uzytkownik pracownik pracownicy anvandare workforce сотрудник сотрудники пользователь 職員""")
ACTORS = USERS | _set("""provider prov practitioner clinician physician doctor nurse caregiver therapist professional
    healthprofessional healthprof attending agent clerk teacher arzt aerzte arzte medecin praticien soignant medico
    medici profesional profissional arts zorgverlener lekarz врач""")
PEOPLE = _set("person people persona personne personen persoon pessoa osoba party individual human")
_GLUED = SUBJECTS | ACTORS | PEOPLE | _set("audit access event record entity resource encounter visit address dept")

KEYS = _set("id key no nr num number nummer numero uuid guid code cd fk pk ref reference sk")
FILLER = _set("tbl tb t table dim dimension data master mst info main base core app sys v vw view record list account")
STALE = _set("old bak backup copy tmp temp archive history hist staging stg import deleted test ver version")
LOGS = _set("""log audit access trail auditevent audittrail protokoll zugriff zugriffe zugriffsprotokoll journal acce
    acceso accesso accessi acesso auditoria bitacora logboek inzage dziennik журнал disclosure""")
CLINICAL = _set("access acce acceso accesso accessi acesso journal")
READS = _set("view viewed viewer read reader lookup opened accessed")
EVENTS = _set("view viewed read lookup opened event activity history")
# Words for the person who wrote or changed a row, as against the person whom the row is about.
CLERICAL = _set("""by creator created create changed modified updated update write entered voided retired deleted
    owner editor enterer""")
READERS = _set("who viewer reader accessor requester requestor author by login username uid creator principal")
HOMES = _set("""address addr adresse adressen adres anschrift direccion direccione domicilio domicile indirizzo
    indirizzi endereco residence home household dwelling geocode geo coordinate""")
DETAILS = _set("name humanname demographic profile detail contact identity alia employment hr")
OTHERS = _set("""kin nok emergency guardian guarantor relative mother father spouse parent employer insurance insurer
    billing work office facility organization organisation birth supervisor manager primary referring pcp""")
TENANTS = _set("tenant site org organization organisation facility clinic hospital mandant company practice source")

_NOISE = (
    SUBJECTS
    | ACTORS
    | PEOPLE
    | _set("home legal current residential private txt str demographic profile geo data source value of is")
)
_LAST = "last|family|sur|l|fam"
# Each pattern must match a column's whole name, less the words that say nothing in its table. So `email_address` is not
# taken for an address, nor `last_login` for a last name.
MEANINGS = {
    "last": rf"({_LAST})(name|nm)|name({_LAST})|last|family|nachname|familienname|zuname|apellido(1|paterno)?|cognome"
    "|primerapellido|nom(de)?famille|nomusage|sobrenome|apelido|achternaam|efternamn|etternavn|efternavn|nazwisko"
    "|prijmeni|sukunimi|soyadi?|фамилия|姓",
    "first": "(first|given|fore|f)(name|nm)|name(first|given)|first|given|vorname|prenom|voornaam|imie|имя|名",
    "full": "(full|display|real|complete)?name|nametext|nom(complet)?|nombre(completo)?|nome(completo)?|naam|氏名|фио",
    "street": "(street|mailing|postal)?(address|addr)(line|street|text)?1?|street(name|line)?1?|line1?|strasse"
    "|adresse1?|anschrift|rue|direccion|domicilio|calle|indirizzo|endereco|morada|adres|straat|ulica|адрес|住所",
    "number": "(address)?(house|street|building)(number|no|nr|num)|hausnummer|hausnr|huisnummer",
    "flat": "(street)?(address|addr)(line)?2|street(line)?2|line2|apartment|apt",
    "zip": "(address|addr)?(zip(code|cd)?|post(al)?code|postal)|plz|postleitzahl|codepostal|codigopostal|cep|cap",
    "address_id": "(address|addr|adresse|household)(id|key|no)",
    "latitude": "(address|addr|location|gp)?(lat|latitude|latitud|latitudine|breitengrad)",
    "longitude": "(address|addr|location|gp)?(lon|lng|long|longitude|longitud|longitudine|langengrad|laengengrad)",
    "department": "(work|employer)?(department|dept|abteilung|departement|departamento|dipartimento|afdeling)"
    "(id|code|cd|name|no|key)?",
    "vip": "(vip|celebrity|prominent|highprofile|publicfigure)(flag|yn|ind|indicator|status)?",
    "birth": "(date)?birth(date|day|datetime|dt)?|dob|yearbirth|birthyear|born(on)?|geburtsdatum|date(de)?naissance"
    "|fecha(de)?nacimiento|data(di)?nascita|geboortedatum|mrn",
    "login": "(user|login|logon|account|db|pg|database)(name|role|user|login)|login|logon|rolname|benutzername|kennung"
    "|identifiant|gebruikersnaam",
    "merged": "merged?(into|to|with|target)(id|key|no)?|merged?id|(replaced|superseded)by(id)?|duplicate(id)?"
    "|surviv(or|ing)(id)?|zusammengefuhrt(mit|in)|fusionne(avec|dan)|fusionado(con|en)",
    "action": "(event|access|audit)?(action|operation|verb|activity|aktion|accion)(type|code|name)?|op|event(name)?"
    "|(event|access)type",
}


def meaning(name: Iterable[str], noise: Iterable[str] = ()) -> str | None:
    """What a column of these words holds. `noise` are words that say nothing in its table."""
    whole, skipped = list(name), _NOISE.union(noise)
    for kept in (whole, [w for w in whole if w not in _NOISE], [w for w in whole if w not in skipped]):
        if found := _meaning_of("".join(kept)):
            return found
    return None


@cache
def _meaning_of(compact: str) -> str | None:
    return next((found for found, pattern in MEANINGS.items() if re.fullmatch(pattern, compact)), None)


def like_log(name: str) -> bool:
    said = words(name)
    named = LOGS & set(said) or READS & EVENTS & set(said[-1:])
    return bool(named) and not {"grant", "permission", "right", "control"} & set(said)


def core(name: str) -> tuple[str, ...]:
    """A table's words without filler: `tblPatientMaster` is ("patient",)."""
    return tuple(word for word in words(name) if word not in FILLER) or words(name)


def stem(name: str) -> tuple[str, ...]:
    """A column's words without those that only make it a key: `id_paciente` is ("paciente",)."""
    return tuple(word for word in words(name) if word not in KEYS)
