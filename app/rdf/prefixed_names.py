"""What a name such as `rdfs:label` or `RO:0002131` can mean when someone types it.

It may mean several IRIs: schema.org declares `schema:` with http in old releases and with https in
new ones, and `PMID:1` is a whole IRI in some data. The name matches all of them, so Everwas never
has to guess, and declaring a prefix never removes a result.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from app.errors import excerpt
from app.rdf import prefixes

_NAME = re.compile(r"([^\W\d][\w+.-]*|):(\S*)")
_ESCAPE = re.compile(r"\\([_~.!$&'()*+,;=/?#@%-])")  # Turtle's PN_LOCAL_ESC
# The IRI schemes that are written without `//`. Any other scheme is recognised by its `//`.
_SCHEMES = re.compile(
    "about|acct|ark|blob|cid|data|did|doi|file|https?|info|jar|magnet|mailto|mid|news|ni|sips?|sms"
    "|tag|tel|urn|uuid|xmpp",
    re.IGNORECASE,
)
_MAX_LISTED = 5


@dataclass
class Names:
    declared: Mapping[str, str] = field(default_factory=dict)
    unknown: list[str] = field(default_factory=list)
    """The prefixes seen so far that are not declared, well known, OBO's or an IRI scheme."""

    def meanings(self, text: str) -> list[str]:
        """The IRIs that `text` can mean, likeliest first. Empty unless it is a name or an IRI."""
        if not (match := _NAME.fullmatch(text)):
            return []
        prefix, local = match[1], _ESCAPE.sub(r"\1", match[2])
        # Only what begins with a letter can be a whole IRI.
        whole = [text] if prefix[:1].isascii() and prefix[:1].isalpha() else []
        is_scheme = local.startswith("//") or _SCHEMES.fullmatch(prefix)
        found = []
        if prefix in self.declared and not local.startswith("//"):
            found.append(self.declared[prefix] + local)
        if prefix in prefixes.PREFIXES:
            return list(dict.fromkeys([*found, prefixes.PREFIXES[prefix] + local]))
        if not is_scheme and (obo := prefixes.obo_iri(prefix, local)):
            found.append(obo)
        if whole and not (found or is_scheme or prefix in self.unknown):
            self.unknown.append(prefix)
        return list(dict.fromkeys(found + whole))

    def likeliest(self, text: str) -> str:
        return next(iter(self.meanings(text)), text)

    @property
    def warnings(self) -> list[str]:
        if not self.unknown:
            return []
        listed = ", ".join(excerpt(f"{prefix}:", 40) for prefix in self.unknown[:_MAX_LISTED])
        more = f" and {len(self.unknown) - _MAX_LISTED:,} more" * (len(self.unknown) > _MAX_LISTED)
        what = "prefix" if len(self.unknown) == 1 else "prefixes"
        return [
            f"This repository does not know the {what} {listed}{more}, so it did not expand "
            f"{'it' if len(self.unknown) == 1 else 'them'}. Write the whole IRI, as <IRI>."
        ]
