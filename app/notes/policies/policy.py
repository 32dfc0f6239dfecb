"""A policy: what a vocabulary's maintainer wants its release notes to count, written as TOML."""

import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from functools import cached_property
from typing import Any, NamedTuple, Self

from app.errors import Invalid, TooLarge, excerpt
from app.notes.changes import NEWS, SEVERITIES, Change, Effect, Severity
from app.rdf import nquads, parse, prefixes
from app.text import one_line

MAX_SIZE = 1 << 18  # bytes


class Accepted(NamedTuple):
    """A finding that does not count. What is None matches any change of the term."""

    term: bytes
    reason: str
    effect: str | None = None
    kind: str | None = None


@dataclass(frozen=True)
class Policy:
    text: str = ""
    namespaces: tuple[str, ...] = ()
    severities: Mapping[Effect, Severity] = field(default_factory=dict)
    ignored: frozenset[bytes] = frozenset()
    accepted: tuple[Accepted, ...] = ()

    @classmethod
    def parse(cls, text: str) -> Self:
        if len(text.encode(errors="replace")) > MAX_SIZE:
            raise TooLarge("The policy", MAX_SIZE)
        try:
            text.encode()
            given = tomllib.loads(text)
        except (ValueError, RecursionError) as error:
            raise Invalid(f"The policy is not valid TOML: {error}.") from error
        _check_names(given, ("namespaces", "severities", "ignore", "accepted"), "setting")
        return cls(
            text,
            tuple(_iri(one, "namespaces") for one in _list(given, "namespaces")),
            _severities(given.get("severities", {})),
            frozenset(nquads.iri_term(_iri(one, "ignore")) for one in _list(given, "ignore")),
            tuple(map(_accepted, _list(given, "accepted"))),
        )

    def for_dependants(self, is_dependant: bool = True) -> Self:
        """What a maintainer has accepted or rated lower still breaks someone who uses that term."""
        graver = {one: level for one, level in self.severities.items() if level > SEVERITIES[one]}
        return replace(self, accepted=(), severities=graver) if is_dependant else self

    def acceptance(self, change: Change) -> Accepted | None:
        for one in self._by_term.get(change.term, ()):
            if one.effect in (None, change.effect) and one.kind in (None, change.kind):
                return one
        return None

    @cached_property
    def _by_term(self) -> dict[bytes, list[Accepted]]:
        found: dict[bytes, list[Accepted]] = {}
        for one in self.accepted:
            found.setdefault(one.term, []).append(one)
        return found


NO_POLICY = Policy()


def _check_names(given: Iterable[object], known: Iterable[str], what: str) -> None:
    names = [*map(str, known)]
    for name in given:
        if name not in names:
            near = get_close_matches(str(name), names, 1)
            advice = f"Did you mean {near[0]}?" if near else f"Use {', '.join(names)}."
            if what == "effect" and name in ("namespaces", "ignore", "accepted"):
                advice = "In TOML, write that above [severities]."
            raise Invalid(f"A policy has no {what} {excerpt(str(name))}. {advice}")


def _list(given: Mapping[str, Any], name: str) -> list[Any]:
    if not isinstance(found := given.get(name, []), list):
        form = "tables, each under [[accepted]]" if name == "accepted" else 'IRIs, as ["…", "…"]'
        raise Invalid(f"In a policy, `{name}` is a list of {form}.")
    return found


def _iri(given: object, where: str) -> str:
    """An IRI in full, with a well-known prefix, or as an OBO identifier."""
    if not isinstance(given, str):
        raise Invalid(f"In a policy, `{where}` takes IRIs in quotes, not {excerpt(repr(given))}.")
    name = given.strip().removeprefix("<").removesuffix(">")
    prefix, colon, local = name.partition(":")
    iri = prefixes.expand(name) if prefix in prefixes.PREFIXES else prefixes.obo_iri(prefix, local)
    is_full = bool(colon) and (
        local.startswith("//") or prefix in ("http", "https", "urn", "tag", "info")
    )
    if not (iri or is_full) or not parse.is_iri(iri or name):
        raise Invalid(f"In the policy's `{where}`, {excerpt(given)} is no IRI. Write it in full.")
    return iri or name


def _severities(given: object) -> dict[Effect, Severity]:
    if not isinstance(given, dict):
        raise Invalid(
            'In a policy, [severities] is a table of effects, such as loosened = "breaking".'
        )
    _check_names(given, Effect, "effect")
    _check_names(given.values(), (str(one) for one in Severity if one), "severity")
    return {Effect(effect): Severity[name.upper()] for effect, name in given.items()}


def _accepted(given: object) -> Accepted:
    if not isinstance(given, dict):
        raise Invalid(
            "In a policy, each finding is a table under [[accepted]], with a `term` and a `reason`."
        )
    _check_names(given, ("term", "uri", "reason", "effect", "kind"), "field of [[accepted]] named")
    if not (name := given.get("term", given.get("uri"))):
        raise Invalid("Each [[accepted]] finding of a policy needs a `term`.")
    term, reason = nquads.iri_term(_iri(name, "accepted")), given.get("reason")
    if not isinstance(reason, str) or not reason.strip():
        raise Invalid(
            f"The policy accepts a finding about {excerpt(name)}, and must give a `reason`."
        )
    for key, known in (("effect", Effect), ("kind", NEWS)):
        _check_names([given[key]] if key in given else [], known, key)
    reason = one_line(" ".join(reason.split()), "A reason in the policy", 1000)
    return Accepted(term, reason, given.get("effect"), given.get("kind"))
