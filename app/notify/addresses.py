"""Confirming mail addresses. An unconfirmed address gets no mail but the request to confirm it."""

from datetime import timedelta
from functools import partial

import sqlalchemy as sa

from app import times
from app.accounts import users
from app.accounts.throttle import Attempt, Limit
from app.accounts.users import User
from app.archive.storage.archive import Archive
from app.archive.storage.tables import ledger
from app.db import dialects
from app.db.collisions import retried
from app.db.database import Database
from app.errors import Conflict
from app.notify import links, mail, messages, notifications
from app.notify.links import Link, Purpose
from app.notify.tables import mail_link, mailbox, notification

_LIFETIME = timedelta(days=2)
_BY_USER = Limit("confirmation mails for this account", 10, timedelta(days=1))
_BY_CLIENT = Limit("confirmation mails from your network address", 20, timedelta(days=1))
_TO_ADDRESS = Limit("confirmation mails to this address", 3, timedelta(days=1))

# The only text in this mail that the requester controls is their name, so it cannot be used for
# spam.
_REQUEST = """\
The user "{name}" of the Everwas archive at {site} asks {request}.

To agree, open this link within two days:

{site}/-/confirm?code={code}

If you know nothing of this, do nothing. No notification is sent unless you agree.
"""
_PURPOSE_TEXTS = {
    Purpose.ACCOUNT: "to use this address for notifications, and for resetting their password",
    Purpose.FOLLOW: "that changes to a dataset be announced to this address",
}


def of(database: Database, owner: User) -> str | None:
    """The account's own address, which is confirmed."""
    return database.scalar(sa.select(mailbox.c.address).filter_by(user_id=owner.id))


def awaited(database: Database, owner: User) -> str | None:
    """The address that is waiting for confirmation to become the account's own."""
    query = sa.select(mail_link.c.address).filter_by(user_id=owner.id, purpose="account")
    query = query.where(mail_link.c.expires > times.now()).order_by(mail_link.c.expires.desc())
    return database.scalar(query)


def ask(archive: Archive, link: Link, client: object) -> None:
    """Send the confirmation mail now. `client` is the requester's network address."""
    database, settings = archive.database, archive.settings
    mail.check_available(settings)
    limits: dict[Limit, tuple[object, ...]] = {
        _BY_USER: (link.user.id,),
        _BY_CLIENT: (client,),
        _TO_ADDRESS: (_inbox(link.address),),
    }
    if refusal := database.retrying(partial(Attempt(database, limits).settle, counts=True)):
        raise refusal
    code, site = links.add(database, link, _LIFETIME), messages.site(settings)
    text = _REQUEST.format(
        name=link.user.name, site=site, request=_PURPOSE_TEXTS[link.purpose], code=code
    )
    try:
        mail.send(settings, link.address, "Confirm your address for Everwas", text)
    except messages.Undelivered as failure:
        _TO_ADDRESS.refund(database, _inbox(link.address))
        database.retrying(lambda connection: links.use(connection, link, code))
        raise Conflict(f"The mail to confirm {link.address} was not sent. {failure}") from failure


def _inbox(address: str) -> str:
    """Normalise an address for rate limits, as providers deliver many spellings to one inbox."""
    local, _, domain = address.lower().partition("@")
    return f"{local.partition('+')[0].replace('.', '')}@{domain}"


def request_of(database: Database, code: str) -> Link:
    with database.read() as connection:
        return links.find(connection, code, Purpose.ACCOUNT, Purpose.FOLLOW)


@retried
def confirm(database: Database, link: Link, code: str) -> list[int]:
    """Confirm an address, and start the notifications that waited for it.

    They cover writes from now on. Returns the ids of their repositories.
    """
    with database.write() as connection:
        links.use(connection, link, code)
        own = notification.c.user_id == link.user.id
        if link.purpose is Purpose.ACCOUNT:
            if former := _detach_address(connection, link.user):
                moved = sa.update(notification).where(own, notification.c.id.in_(former))
                connection.execute(moved.values(target=notifications.MAILTO + link.address))
            row = {"user_id": link.user.id, "address": link.address}
            dialects.put(connection, mailbox, [row])
        waiting = notifications.matching(connection, own, ~notification.c.confirmed)
        started = [one for one in waiting if one.address == link.address]
        for one in started:
            clock = connection.scalar(sa.select(ledger.c.clock).filter_by(repo_id=one.repo_id))
            values = {"confirmed": True, "since": clock or one.since}
            connection.execute(sa.update(notification).filter_by(id=one.id).values(values))
    return [one.repo_id for one in started]


@retried
def remove(database: Database, owner: User) -> None:
    """Remove the account's address, and the notifications that go to it."""
    with database.write() as connection:
        users.lock(connection, owner.id)
        going = notification.c.id.in_(_detach_address(connection, owner))
        for one in notifications.matching(connection, going):
            notifications.discard(connection, one)
        connection.execute(sa.delete(mailbox).filter_by(user_id=owner.id))


def _detach_address(connection: sa.Connection, owner: User) -> list[int]:
    """Delete the links that could take over the account. Returns the address's notification ids."""
    own = notifications.matching(connection, notification.c.user_id == owner.id)
    links.restrict(connection, owner, {one.address for one in own if not one.confirmed})
    links.discard(connection, owner, mail_link.c.purpose != Purpose.FOLLOW.value)
    address = connection.scalar(sa.select(mailbox.c.address).filter_by(user_id=owner.id))
    return [one.id for one in own if address and one.address == address]
