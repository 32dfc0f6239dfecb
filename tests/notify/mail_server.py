"""A real SMTP server on loopback, which keeps what it is sent."""

import re
from contextlib import contextmanager
from email import message_from_bytes, policy

from aiosmtpd.controller import Controller

from tests.services import eventually, free_port


class Inbox:
    def __init__(self, port):
        self.port, self.url = port, f"smtp://127.0.0.1:{port}"
        self.mails, self.envelopes = [], []
        self.answer = "250 OK"

    async def handle_DATA(self, server, session, envelope):  # noqa: N802
        if self.answer.startswith("2"):
            self.envelopes.append(envelope)
            self.mails.append(message_from_bytes(envelope.content, policy=policy.default))
        return self.answer

    def wait_for(self, subject, seconds=30):
        """The latest mail that has this in its subject."""
        return eventually(lambda: [m for m in self.mails if subject in m["Subject"]], seconds)[-1]


def link_in(mail, part):
    """The first URL in a mail's text that has `part` in it."""
    return next(url for url in re.findall(r"http\S+", mail.get_content()) if part in url)


@contextmanager
def mail_server(**options):
    """Yields an `Inbox`, whose `url` is for EVERWAS_SMTP_URL. The options are aiosmtpd's."""
    inbox = Inbox(free_port())
    server = Controller(inbox, "127.0.0.1", inbox.port, server_hostname="localhost", **options)
    server.start()
    try:
        yield inbox
    finally:
        server.stop()
