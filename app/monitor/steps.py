"""The steps of an expansion: one record for each request."""

from dataclasses import asdict, dataclass, field
from datetime import datetime
from typing import Any, Self

from app import times
from app.fetch.documents import Validators

OVER_BUDGET = "over-budget"


@dataclass
class Step:
    kind: str
    """`document`, `sparql`, `lookup` or `discovery`, or this service's `archive` or `index`."""
    url: str
    about: str
    """The URI that was asked about."""
    depth: int
    parent: int | None = None
    """The position of the step that led here."""
    via: str | None = None
    """The predicate that was followed."""
    outcome: str = OVER_BUDGET
    status: int | None = None
    error: str | None = None
    source: str | None = None
    """The name of the graph that it returned, now or when it last answered."""
    statements: int = 0
    last_answer: datetime | None = None
    has_ever_answered: bool = False
    validators: Validators | None = None
    finds: list[str] = field(default_factory=list)
    """The URIs that a discovery endpoint says are the same as `about`."""

    @property
    def answered(self) -> bool:
        return self.outcome in ("ok", "not-modified")

    @property
    def is_failing(self) -> bool:
        """Whether it failed, and is an endpoint that the user named or has answered before."""
        is_relied_on = self.has_ever_answered or self.kind in ("sparql", "lookup", "discovery")
        return is_relied_on and not self.answered and self.outcome != OVER_BUDGET

    @property
    def is_held(self) -> bool:
        """Whether it failed, and its last result is being used instead."""
        return not self.answered and self.last_answer is not None

    def as_json(self) -> dict[str, Any]:
        return asdict(self) | {"last_answer": times.iso_or_none(self.last_answer)}

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> Self:
        time, validators = data["last_answer"], data["validators"]
        known: dict[str, Any] = {
            "last_answer": time and times.parse_time(time),
            "validators": validators and Validators(**validators),
        }
        return cls(**data | known)
