"""A fetched state that waits for the owner's approval, with the facts needed to decide."""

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
    """How many resources there were before it."""
    files: list[dict[str, Any]] = field(default_factory=list)
    """How to read its files in `watch_part`. This is empty for git, which keeps its own history."""
    is_accepted: bool = False
    reason: str | None = None
    """Why it is held, if that is not for deleting most resources."""
    counts: dict[str, int] = field(default_factory=dict)
    """Resources `created` and `changed`, and statements `added` and `removed`."""
    examples: dict[str, list[str]] = field(default_factory=dict)
    """Some keys that would be `deleted`, and some that would be `created`."""
    summary: str | None = None
    """What accepting it would do, where that is not to store one state with known counts."""

    def __str__(self) -> str:
        if self.summary:
            return self.summary
        what = f"The version {self.name}" if self.name else "The source's new state"
        said = [f"{what} would delete {self.deleted:,} of the {self.resources:,} resources."]
        if self.counts:
            said.append(
                "It would create {created:,} and change {changed:,}. "
                "Statements: {added:,} added, {removed:,} removed.".format(**self.counts)
            )
        return " ".join(filter(None, [*said, self.reason]))

    def as_json(self, *, discreet: bool = False) -> dict[str, object]:
        """With `discreet`, for mere readers, leave out the examples: they are not published yet."""
        shown = asdict(replace(self, examples={}) if discreet else self)
        del shown["files"]
        accepted = shown.pop("is_accepted")
        return shown | {"accepted": accepted}
