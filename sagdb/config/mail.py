"""The [mail] section, and what counts as an address."""

import re
from dataclasses import dataclass
from email.headerregistry import Address

from sagdb.config.section import Section

_WORD = r"[\w!#$%&'*+/=?^`{|}~-]+"
_SPEC = rf"(?P<user>{_WORD}(?:\.{_WORD})*)@(?P<domain>[\w-]+(?:\.[\w-]+)*)"
_ADDRESS = re.compile(rf"(?:(?P<name>[^<>@]*)<)?{_SPEC}(?(name)>)")
_URL = re.compile(r"(https://[\w.\[\]:-]+|http://(localhost|127(\.\d+){3}|\[::1\])(:\d+)?)(/[\w.~-]+)*/?", re.ASCII)


@dataclass(frozen=True)
class Mail:
    sender: str
    office: tuple[str, ...] = ()
    console_url: str | None = None
    gateway_url: str | None = None
    show_subject: bool = False


def address(text: str) -> Address | None:
    """One address, with or without a name. Anything else gives None, such as two of them or a line break."""
    found = _ADDRESS.fullmatch(text := text.strip())
    if not found or not text.isprintable() or len(text) > 320:
        return None
    try:
        domain = found["domain"].encode("idna").decode()
    except UnicodeError:
        return None
    return Address((found["name"] or "").strip().strip('"'), found["user"], domain)


def read_mail(root: Section) -> Mail | None:
    if "mail" not in root.values:
        return None
    section = root.table("mail", tuple(Mail.__annotations__))
    sender, office = section.text("sender"), section.texts("office", ())
    for key, text in [("sender", sender), *(("office", each) for each in office)]:
        if address(text) is None:
            section.refuse(key, f'must be an address such as "Privacy Office <privacy@example.org>", not {text!r}')
    urls = {key: section.optional_text(key) for key in ("console_url", "gateway_url")}
    for key, url in urls.items():
        if url and not _URL.fullmatch(url):
            section.refuse(key, "must be https://HOST[:PORT][/PATH] in ASCII, or http:// for this machine alone")
    console, gateway = (url and url.rstrip("/") for url in urls.values())
    return Mail(sender, office, console, gateway, section.flag("show_subject", False))
