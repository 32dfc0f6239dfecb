"""A state that waits for the owner, and what they need to know to decide on it."""

from dataclasses import asdict, dataclass, field, replace
from typing import Any


@dataclass(frozen=True)
class Held:
    id: str
    seen: str
    """When it was first seen, which becomes the time of its release."""
    name: str | None
    deleted: int
    resources: int
    """How many there were before it."""
    files: list[dict[str, Any]] = field(default_factory=list)
    """How to read those in `watch_part`. Git needs none, since it keeps its own past."""
    is_accepted: bool = False
    reason: str | None = None
    """Why it is held, if that is not for deleting most resources."""
    counts: dict[str, int] = field(default_factory=dict)
    """Resources `created` and `changed`, and statements `added` and `removed`."""
    examples: dict[str, list[str]] = field(default_factory=dict)
    """Some keys that would be `deleted`, and some that would be `created`."""

    def __str__(self) -> str:
        what = f"The version {self.name}" if self.name else "The source's new state"
        said = [f"{what} would delete {self.deleted:,} of the {self.resources:,} resources."]
        if self.counts:
            said.append(
                "It would create {created:,} and change {changed:,}. "
                "Statements: {added:,} added, {removed:,} removed.".format(**self.counts)
            )
        return " ".join(filter(None, [*said, self.reason]))

    def as_json(self, *, discreet: bool = False) -> dict[str, object]:
        """What is not accepted yet is not published, so mere readers get no examples."""
        shown = asdict(replace(self, examples={}) if discreet else self)
        del shown["files"]
        accepted = shown.pop("is_accepted")
        return shown | {"accepted": accepted}
