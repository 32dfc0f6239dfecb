"""What holds for a whole batch."""

import json
import re
from dataclasses import dataclass, replace
from datetime import datetime
from hashlib import sha256
from typing import IO, Any, Self

from app import times
from app.archive.read.preconditions import Precondition
from app.archive.split import record_keys
from app.archive.write import pushes
from app.archive.write.writer import check_time
from app.errors import Invalid
from app.rdf.decode import chunks

_IDEMPOTENCY_KEY = re.compile("[ -~]{1,255}")


@dataclass(frozen=True)
class Options:
    time: datetime | None = None
    """Like `message` and `author`, this is for the lines that have none of their own."""
    message: str | None = None
    author: str | None = None
    key_template: str | None = None
    update: bool = False
    lenient: bool = False
    force: bool = False
    """Insist on deleting most resources, where the repository guards against that."""
    dry_run: bool = False
    sender: str = ""
    precondition: Precondition | None = None
    """About the whole repository."""
    idempotency_key: str | None = None

    def checked(self) -> Self:
        check_time(self.time)
        key, template = self.idempotency_key, self.key_template
        if key is not None and not _IDEMPOTENCY_KEY.fullmatch(key):
            raise Invalid("An Idempotency-Key has 1 to 255 characters of ASCII, as a UUID does.")
        return replace(
            self,
            message=pushes.clean_message(self.message),
            author=pushes.clean_author(self.author),
            key_template=None if template is None else record_keys.check_template(template),
        )

    def digest_with(self, text: IO[bytes]) -> bytes:
        """The checksum of these options and a decoded body, by which a repetition is known."""
        digest = sha256(json.dumps(self.as_stored(), sort_keys=True).encode())
        text.seek(0)
        for chunk in chunks(text):
            digest.update(chunk)
        text.seek(0)
        return digest.digest()

    def as_stored(self) -> dict[str, Any]:
        time, tags = times.iso_or_none(self.time), stored_precondition(self.precondition)
        return vars(self) | {"time": time, "precondition": tags}

    @classmethod
    def from_stored(cls, stored: dict[str, Any]) -> Self:
        time = stored["time"] and datetime.fromisoformat(stored["time"])
        condition = precondition_from(stored["precondition"])
        return replace(cls(**stored), time=time, precondition=condition)


def stored_precondition(condition: Precondition | None) -> list[list[str] | None] | None:
    if condition is None:
        return None
    one_of = None if condition.one_of is None else sorted(condition.one_of)
    return [one_of, sorted(condition.none_of)]


def precondition_from(stored: list[Any] | None) -> Precondition | None:
    if not stored:
        return None
    one_of, none_of = stored
    return Precondition(None if one_of is None else frozenset(one_of), frozenset(none_of))
