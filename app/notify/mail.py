"""Sending mail through the operator's SMTP server.

The checks in `fetch/addresses.py` do not apply to that server, because only the operator can name
it.
"""

import re
import secrets
import smtplib
import ssl
from collections.abc import Mapping
from contextlib import closing, suppress
from email.message import EmailMessage
from email.policy import SMTP
from email.utils import format_datetime, parseaddr
from ipaddress import ip_address
from urllib.parse import unquote, urlsplit

from app import times
from app.errors import Conflict, Invalid, excerpt
from app.notify import messages
from app.notify.messages import Undelivered
from app.notify.tables import MAX_ADDRESS
from config import Settings

_TIMEOUT = 15  # seconds, for each step up to the login
IN_A_REQUEST, IN_A_WORKER = 60, 600
"""Seconds that the server may take to accept a mail. RFC 5321, 4.5.3.2.6 asks for the latter."""
# This excludes % and !, which make some servers relay, and ?, which begins an encoded word.
_ADDRESS = re.compile(r"[\w#$&'*+/=^~-]+(\.[\w#$&'*+/=^~-]+)*@[\w-]+(\.[\w-]+)*", re.ASCII)
# If folded at 78 characters, a long List-Unsubscribe would become encoded words, which no client
# follows.
_POLICY = SMTP.clone(max_line_length=998, cte_type="7bit")
_NOT_SET_UP = "Mail is not set up here. The operator does that with EVERWAS_SMTP_URL."


def check_available(settings: Settings) -> None:
    if not settings.smtp_url:
        raise Conflict(_NOT_SET_UP)


def check_address(text: str) -> str:
    text = text.strip()
    if len(text) > MAX_ADDRESS or not _ADDRESS.fullmatch(text):
        raise Invalid(f"{excerpt(text)} is not one mail address, such as ada@example.org.")
    local, _, domain = text.partition("@")
    return f"{local}@{domain.lower()}"


def send(
    settings: Settings,
    to: str,
    subject: str,
    text: str,
    headers: Mapping[str, str] | None = None,
    patience: float = IN_A_REQUEST,
) -> None:
    """Send a mail. If this returns, the server has accepted it."""
    if not settings.smtp_url:
        raise Undelivered(_NOT_SET_UP)
    mail = EmailMessage(_POLICY)
    usual = {
        "From": _sender(settings),
        "To": to,
        # The library would decode an encoded word, and one can hold a line break.
        "Subject": messages.line(subject).replace("=?", "= ?"),
        "Date": format_datetime(times.now()),
        "Message-ID": message_id(settings, secrets.token_hex(16)),
        "Auto-Submitted": "auto-generated",
    }
    for name, value in {**usual, **(headers or {})}.items():
        mail[name] = value
    mail.set_content(text, cte=None if text.isascii() else "base64")
    try:
        _submit(
            settings.smtp_url,
            _own_name(settings),
            parseaddr(_sender(settings))[1],
            to,
            mail,
            patience,
        )
    except smtplib.SMTPAuthenticationError as error:  # its text may repeat the user name
        reason = f"The mail server refused the login in EVERWAS_SMTP_URL ({error.smtp_code})."
        raise Undelivered(reason) from None
    except smtplib.SMTPRecipientsRefused as error:
        code, said = error.recipients[to]
        raise Undelivered(_answered(code, said), is_final=_is_no_mailbox(code, said)) from None
    except smtplib.SMTPResponseException as error:
        is_final = isinstance(error, smtplib.SMTPDataError) and error.smtp_code >= 500
        raise Undelivered(_answered(error.smtp_code, error.smtp_error), is_final=is_final) from None
    except ssl.SSLError as error:
        raise Undelivered(f"TLS with the mail server failed: {error.reason}.") from None
    except OSError as error:
        reason = str(error.strerror or error).rstrip(".")
        raise Undelivered(f"The mail server cannot be used: {reason}.") from None
    except UnicodeError:
        raise Undelivered("The login and host in EVERWAS_SMTP_URL must be ASCII.") from None


def message_id(settings: Settings, unique: str) -> str:
    return f"<{unique}@{parseaddr(_sender(settings))[1].partition('@')[2]}>"


def _submit(
    url: str, own_name: str, sender: str, to: str, mail: EmailMessage, patience: float
) -> None:
    parts = urlsplit(url)
    host, server = parts.hostname or "", None
    if parts.scheme == "smtps":
        tls = ssl.create_default_context()
        server = smtplib.SMTP_SSL(host, parts.port or 465, own_name, timeout=_TIMEOUT, context=tls)
    with closing(server or smtplib.SMTP(host, parts.port or 25, own_name, _TIMEOUT)) as session:
        session.ehlo_or_helo_if_needed()
        if parts.scheme == "smtp" and parts.query != "tls=none":
            if session.has_extn("starttls"):
                session.starttls(context=ssl.create_default_context())
            elif parts.query == "tls=required" or (parts.username and not _is_local(host)):
                raise Undelivered("The mail server offers no STARTTLS, so nothing was sent to it.")
        if parts.username:
            session.login(unquote(parts.username), unquote(parts.password or ""))
        assert session.sock
        session.sock.settimeout(patience)
        session.sendmail(sender, [to], mail.as_bytes())
        session.sock.settimeout(_TIMEOUT)
        with suppress(OSError):  # the mail was accepted, so a failure here must not cause a resend
            session.quit()


def _is_no_mailbox(code: int, said: bytes) -> bool:
    """Whether a refusal is about the recipient, and not a setting that the operator can mend."""
    return code in (550, 551, 553) and not re.search(rb"^5\.7\.|relay(?! recip)|auth", said, re.I)


def _answered(code: int, text: bytes | str) -> str:
    said = text.decode(errors="replace") if isinstance(text, bytes) else text
    return f"The mail server answered {code} {said.rstrip('.')}."


def _is_local(host: str) -> bool:
    with suppress(ValueError):
        return ip_address(host).is_loopback
    return host == "localhost"


def _own_name(settings: Settings) -> str:
    host = urlsplit(messages.site(settings)).hostname or ""
    with suppress(ValueError):
        ip_address(host)
        return "localhost"
    return host


def _sender(settings: Settings) -> str:
    return settings.mail_from or f"Everwas <everwas@{_own_name(settings)}>"
