"""A real mail server on loopback, and a site that gives notices."""

import re
from contextlib import contextmanager
from email import message_from_bytes, policy

from aiosmtpd.controller import Controller

from tests.support import free_port

MAIL = {
    "sender": "Privacy Office <privacy@hospital.example>",
    "office": ["office@hospital.example"],
    "console_url": "https://audit.example/sagdb",
    "gateway_url": "https://staff.example/sagdb",
}
NOTICES = {"actors": {"email": "email"}, "types": {"family": {"notice": True}}, "mail": MAIL}


def add_addresses(site):
    site.sql("ALTER TABLE staff ADD email text; UPDATE staff SET email = 'staff' || staff_id || '@hospital.example'")


def giving_notices(site):
    add_addresses(site)
    site.configure(**NOTICES)


class Post(list):
    """The messages that arrived. `answers` maps an address to the refusal that it gets, "*" to everyone's, and
    "DATA" to that of a message."""

    def __init__(self):
        self.answers, self.port, self.on_message = {}, free_port(), lambda: None

    async def handle_RCPT(self, server, session, envelope, address, options):
        if refusal := self.answers.get(address) or self.answers.get("*"):
            return refusal
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, server, session, envelope):
        if refusal := self.answers.get("DATA"):
            return refusal
        self.append(message_from_bytes(envelope.content, policy=policy.default))
        self[-1].delivered_to = list(envelope.rcpt_tos)
        self.on_message()
        return "250 OK"

    @property
    def url(self):
        return f"smtp://127.0.0.1:{self.port}"

    @contextmanager
    def running(self, **options):
        controller = Controller(self, hostname="127.0.0.1", port=self.port, **options)
        controller.start()
        try:
            yield self
        finally:
            controller.stop()

    def recipients(self):
        return [address.split("@")[0] for message in self for address in message.delivered_to]


def token_in(message):
    return re.search(r"/reply/(\S+)", message.get_content())[1]
