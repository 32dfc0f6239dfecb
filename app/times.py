"""Reading and writing times. Inside Everwas every time is an aware UTC `datetime`."""

import re
from datetime import UTC, datetime, timedelta, timezone
from email.utils import format_datetime
from functools import lru_cache

from app.errors import Invalid, excerpt

BEGINNING = datetime.min.replace(tzinfo=UTC)
END = datetime.max.replace(tzinfo=UTC)
TICK = timedelta(microseconds=1)

_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_FRACTION = r"(?:[.,](?P<fraction>\d+))?"
# An offset's `+` arrives as a space when a client does not escape it in a query.
_ZONE = r"(?: ?(?:Z|UTC|GMT)|(?P<sign> ?[+-]| )(?P<hours>\d\d)(?::?(?P<minutes>[0-5]\d))?)?"
_CLOCK = r"(?P<H>\d\d):(?P<M>\d\d):(?P<S>\d\d)"
_FORMS = [
    re.compile(form, re.ASCII | re.IGNORECASE)
    for form in (
        # ISO 8601, and TailR's form with a hyphen before the hour
        r"(?P<y>\d{4})-(?P<m>\d\d)-(?P<d>\d\d)"
        rf"(?:[T -](?P<H>\d\d):(?P<M>\d\d)(?::(?P<S>\d\d){_FRACTION})?{_ZONE}|Z)?",
        # TailR reads its form with strptime, which needs no leading zeros
        r"(?P<y>\d{4})-(?P<m>\d\d?)-(?P<d>\d\d?)-(?P<H>\d\d?):(?P<M>\d\d?):(?P<S>\d\d?)",
        # ISO 8601 without separators, and 14 digits
        r"(?P<y>\d{4})(?P<m>\d\d)(?P<d>\d\d)"
        rf"(?:T?(?P<H>\d\d)(?P<M>\d\d)(?P<S>\d\d){_FRACTION}{_ZONE})?",
        # The three forms of HTTP date (RFC 9110, section 5.6.7)
        rf"(?:[a-z]{{3}}, )?(?P<d>\d\d?) (?P<m>[a-z]{{3}}) (?P<y>\d{{4}}) {_CLOCK}{_ZONE}",
        rf"[a-z]{{6,9}}, (?P<d>\d\d)-(?P<m>[a-z]{{3}})-(?P<y>\d\d) {_CLOCK} GMT",
        rf"[a-z]{{3}} (?P<m>[a-z]{{3}})  ?(?P<d>\d\d?) {_CLOCK} (?P<y>\d{{4}})",
    )
]
_DATE_IN_NAME = re.compile(
    r"(?<!\d)(?P<date>(?:19|20)\d\d([-_.]?)(?:0[1-9]|1[0-2])\2[0-3]\d)"
    # After anything but a T, four digits could as well be a version or a serial number.
    r"(?:(?P<clock>[T_ -]?\d\d([-:]?)\d\d\4\d\d|T\d\d(?:[-:]?\d\d)?|[_ -]\d\d:\d\d|\d{4})"
    r"(?P<zone>\+\d\d(?::?\d\d)?|-\d\d:\d\d)?)?(?!\d)"
)
_AMBIGUOUS_IN_NAME = re.compile(r"(?<!\d)[0-3]\d([-_.])[0-3]\d\1(?:19|20)\d\d(?!\d)")
_NO_PUNCTUATION = str.maketrans("", "", "-:TZ")


class NotATime(Invalid):
    """The text does not even look like a time."""


def now() -> datetime:
    return datetime.now(UTC)


def now_by(reference: datetime | None) -> datetime:
    """The current time by a `reference` clock that has just been read, or by this machine's."""
    return now() if reference is None else reference + (now() - datetime.now(UTC))


def parse_time(text: str) -> datetime:
    """Parse a time as the exact instant that it names, which is what a write uses."""
    return _parse(text)[0]


def parse_read_time(text: str) -> datetime:
    """Parse a time as the last instant that it covers: a read at a whole second includes it all."""
    time, has_fraction = _parse(text)
    return time if has_fraction else time.replace(microsecond=999_999)


@lru_cache(maxsize=256)  # a client that reads one release asks for one time again and again
def _parse(text: str) -> tuple[datetime, bool]:
    for form in _FORMS:
        if match := form.fullmatch(text.strip()):
            parts = match.groupdict(default="")
            try:
                return _assemble(parts), bool(parts.get("fraction"))
            except (ValueError, OverflowError) as error:
                raise Invalid(f"{excerpt(text)} is not a possible time: {error}.") from error
    if text.lstrip().startswith("@"):
        raise Invalid(f"{excerpt(text)} names a release, which needs a repository. Give a time.")
    ambiguous = re.match(r"\s*\d\d?[/.-]\d\d?[/.-]\d\d", text)
    problem = "is ambiguous: day and month could be either way" if ambiguous else "is not a time"
    kind = Invalid if ambiguous else NotATime
    raise kind(f"{excerpt(text)} {problem}. Write it as 2020-01-04 or 2020-01-04T09:30:00Z.")


def _assemble(parts: dict[str, str]) -> datetime:
    year = int(parts["y"])
    if len(parts["y"]) == 2:
        year += 2000 if year < 70 else 1900
    if not parts["m"].isdigit() and parts["m"].lower() not in _MONTHS:
        raise ValueError("there is no such month")
    month = int(parts["m"]) if parts["m"].isdigit() else _MONTHS.index(parts["m"].lower()) + 1
    day, hour, minute, second, hours, minutes = (
        int(parts.get(name) or 0) for name in ("d", "H", "M", "S", "hours", "minutes")
    )
    micro = int(parts.get("fraction", "")[:6].ljust(6, "0"))
    offset = timedelta(hours=hours, minutes=minutes)
    zone = timezone(-offset if "-" in parts.get("sign", "") else offset)
    return datetime(year, month, day, hour, minute, second, micro, zone).astimezone(UTC)


def time_in_name(name: str) -> datetime | None:
    """The date in a file's name, such as `dump-2020-01-04.nt` or `20200104T093000.ttl`."""
    match = _DATE_IN_NAME.search(name)
    if not match:
        if _AMBIGUOUS_IN_NAME.search(name):
            raise Invalid(
                f"The date in {name} is ambiguous. Write it as 2020-01-04, or give a time."
            )
        return None
    date, clock = (re.sub(r"\D", "", match[part] or "") for part in ("date", "clock"))
    try:
        return parse_time(date + clock.ljust(6, "0") + (match["zone"] or ""))
    except Invalid as error:
        raise Invalid(f"The date in {name} is not a valid date.") from error


def parse_duration(text: str) -> timedelta:
    match = re.fullmatch(r"(\d{1,9}(?:\.\d+)?) ?([smhdwy]?)", text.strip(), re.ASCII)
    if not match:
        raise Invalid(f"{excerpt(text)} is not a duration. Write seconds, or 90s, 15m, 12h or 7d.")
    unit = {"": 1, "s": 1, "m": 60, "h": 3600, "d": 86400, "w": 604_800, "y": 31_536_000}[match[2]]
    return timedelta(seconds=float(match[1]) * unit)


def just_before(time: datetime) -> datetime:
    return time - TICK if time > BEGINNING else time


def iso(time: datetime) -> str:
    return time.isoformat().replace("+00:00", "Z")


def iso_or_none(time: datetime | None) -> str | None:
    return iso(time) if time else None


def duration(period: timedelta) -> str:
    """Write a duration in the form that `parse_duration` reads."""
    for unit, size in (("d", 86400), ("h", 3600), ("m", 60)):
        if period and not period % timedelta(seconds=size):
            return f"{period // timedelta(seconds=size)}{unit}"
    return f"{period.total_seconds():f}".rstrip("0").rstrip(".") + "s"


def iso_exact(time: datetime) -> str:
    """Write a time with its fraction, even if zero, so that a read takes it as one instant."""
    return time.isoformat(timespec="microseconds").replace("+00:00", "Z")


@lru_cache(maxsize=4096)
def digits(time: datetime) -> str:
    """Write a time as in a memento's URL: 14 digits, and the fraction if there is one."""
    return iso(time).translate(_NO_PUNCTUATION)


@lru_cache(maxsize=4096)
def http_date(time: datetime) -> str:
    return format_datetime(time, usegmt=True)
