"""Setting a new password through a link that is mailed to the account's confirmed address."""

import logging
import threading
from datetime import timedelta

import sqlalchemy as sa

from app.accounts import users
from app.accounts.tables import user
from app.accounts.throttle import Limit
from app.archive.storage.archive import Archive
from app.db.database import Database
from app.errors import EverwasError
from app.notify import links, mail, messages
from app.notify.links import Link, Purpose
from app.notify.tables import mailbox

_LIFETIME = timedelta(hours=1)
_BY_CLIENT = Limit("requests to reset a password", 10, timedelta(hours=1))
_FOR_USER = Limit("mails to reset this password", 3, timedelta(hours=1))
_MAX_ACCOUNTS = 5  # that share an address

_TEXT = """\
Someone has asked to reset the password of "{name}" in the Everwas archive at {site}.

To choose a new one, open this link within an hour. It works once:

{site}/-/reset/password?code={code}

If that was not you, do nothing. Your password stays as it is.
"""

log = logging.getLogger("everwas.mail")


def ask(archive: Archive, who: str, client: object) -> None:
    """Mail a reset link to `who`, which is a user name or an address.

    The account is looked up in a thread, so that neither the response nor its timing reveals
    whether it exists.
    """
    mail.check_available(archive.settings)
    who = who.strip() if users.is_name(who.strip()) else mail.check_address(who)
    _BY_CLIENT.spend(archive.database, client)
    threading.Thread(target=_send, args=(archive, who), name="reset", daemon=True).start()


def _send(archive: Archive, who: str) -> None:
    database, site = archive.database, messages.site(archive.settings)
    is_meant = (user.c.name == who) | (sa.func.lower(mailbox.c.address) == who.lower())
    query = sa.select(mailbox.c.address, *users.COLUMNS).join_from(mailbox, user)
    try:
        query = query.where(is_meant, ~user.c.disabled).order_by(user.c.id)
        rows = database.rows(query.limit(_MAX_ACCOUNTS))
        for row in rows:
            link = Link(users.User(*row[1:]), Purpose.RESET, row.address)
            _FOR_USER.spend(database, link.user.id)
            text = _TEXT.format(name=row.name, site=site, code=links.add(database, link, _LIFETIME))
            mail.send(archive.settings, link.address, "Reset your password for Everwas", text)
    except (messages.Undelivered, EverwasError) as failure:
        log.warning("A link to reset a password was not sent: %s", failure)


def request_of(database: Database, code: str) -> Link:
    with database.read() as connection:
        return links.find(connection, code, Purpose.RESET)


def finish(database: Database, code: str, password: str) -> users.User:
    """Set the new password, and sign the user out everywhere. A refused password keeps the link."""
    link = request_of(database, code)
    users.check_new_password(password)
    database.retrying(lambda connection: links.use(connection, link, code))
    users.set_password(database, link.user, password)
    return link.user
