"""What a citation says, and writing that as text, BibTeX or CSL-JSON. There is no I/O here."""

import json
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, Self
from urllib.parse import quote

from app import times

_IN_LATEX = {character: f"\\{character}" for character in "#$%&_"} | {
    "\\": r"\textbackslash{}",
    "{": r"\textbraceleft{}",  # BibTeX counts even escaped braces
    "}": r"\textbraceright{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
}
_IN_URL = "%/:?#[]@!$&'()*+,;="
_PERSON = re.compile(r"(?!.*\band\b)([^,]+), ([^,]+)", re.IGNORECASE)
_COMPANY = re.compile(r"(?:inc|ltd|llc|gmbh|e\.v)\.?", re.IGNORECASE)


@dataclass(frozen=True)
class Citation:
    repository: str
    time: datetime
    """The exact time of what is cited."""
    url: str
    """Where it can be fetched, for good."""
    sha256: str
    accessed: datetime
    written: datetime
    """When the repository had last been written to. Only a later write can change what is cited."""
    title: str
    release: str | None = None
    release_sha256: str | None = None
    """If `time` is that of a release."""
    key: str | None = None
    query: str | None = None
    creators: list[str] = field(default_factory=list)
    publisher: str | None = None
    license: str | None = None
    doi: str | None = None
    homepage: str | None = None
    origin: str | None = None
    """If the repository is a mirror."""
    warnings: list[str] = field(default_factory=list)

    @property
    def kind(self) -> str:
        if self.key is not None or self.query is not None:
            return "query" if self.key is None else "resource"
        return "release" if self.release_sha256 else "state"

    def as_json(self) -> dict[str, Any]:
        own = {name: times.iso(v) if name in _TIMES else v for name, v in vars(self).items()}
        return {"kind": self.kind, "datetime": own.pop("time"), **own}

    @classmethod
    def from_json(cls, given: dict[str, Any]) -> Self:
        """Raises `ValueError`, `KeyError` or `TypeError` if it is malformed."""
        own = {name: one for name, one in given.items() if name in cls.__dataclass_fields__}
        own["time"] = given["datetime"]
        for name, value in own.items():
            texts = value if name in ("creators", "warnings") else [value]
            if not isinstance(texts, list) or not all(isinstance(one, str | None) for one in texts):
                raise TypeError(name)
        own.update((name, times.parse_time(own[name])) for name in _TIMES)
        return cls(**own)

    @property
    def what(self) -> str:
        """The title, with the part of the dataset that is cited."""
        if self.key is not None:
            return f"{self.key}, in {self.title}"
        return self.title if self.query is None else f"The result of a SPARQL query on {self.title}"

    @property
    def note(self) -> str:
        mirror = f" A mirror of {self.origin}." * bool(self.origin)
        of_what = " of the result as in its bundle" * (self.query is not None)
        return f"As it was at {times.iso(self.time)}. SHA-256{of_what}: {self.sha256}.{mirror}"


_TIMES = ("time", "accessed", "written")


def as_text(cited: Citation) -> str:
    what = cited.what + f" (version {cited.release})" * bool(cited.release)
    start = f"{'; '.join(cited.creators)} ({cited.time.year}). {what}"
    parts = [start if cited.creators else f"{what} ({cited.time.year})", cited.publisher]
    parts += [cited.doi and f"doi:{cited.doi}", cited.license and f"Licence: {cited.license}"]
    sentences = [one if one.endswith(".") else f"{one}." for one in parts if one]
    where = f"Retrieved on {times.iso(cited.accessed)[:10]} from {cited.url}"
    return " ".join(" ".join([*sentences, cited.note, where]).split()) + "\n"


def as_bibtex(cited: Citation) -> str:
    """An entry that both BibTeX and biblatex read."""
    names = (_latex(one) if _person(one) else f"{{{_latex(one)}}}" for one in cited.creators)
    fields = {
        "author": " and ".join(names),
        "title": f"{{{_latex(cited.what)}}}",
        "year": str(cited.time.year),
        "date": times.iso(cited.time)[:10],
        "version": _latex(cited.release),
        "publisher": cited.publisher and f"{{{_latex(cited.publisher)}}}",
        "doi": cited.doi and quote(cited.doi, safe=_IN_URL + "<>"),
        "url": quote(cited.url, safe=_IN_URL),
        "urldate": times.iso(cited.accessed)[:10],
        "copyright": _latex(cited.license),
        "note": _latex(f"Version {cited.release}. " * bool(cited.release) + cited.note),
    }
    lines = "".join(f"  {name} = {{{value}}},\n" for name, value in fields.items() if value)
    return f"@misc{{{_identifier(cited)},\n{lines}}}\n"


def as_csl(cited: Citation) -> str:
    item = {
        "id": _identifier(cited),
        "type": "dataset",
        "title": cited.what,
        "author": [_person(one) or {"literal": one} for one in cited.creators],
        "publisher": cited.publisher,
        "version": cited.release,
        "issued": {"date-parts": [cited.time.timetuple()[:3]]},
        "accessed": {"date-parts": [cited.accessed.timetuple()[:3]]},
        "DOI": cited.doi,
        "URL": cited.url,
        "note": cited.note + f" Licence: {cited.license}" * bool(cited.license),
    }
    return _json([{name: value for name, value in item.items() if value}])


FORMATS: dict[str, tuple[str, Callable[[Citation], str]]] = {
    "text": ("text/plain", as_text),
    "bibtex": ("application/x-bibtex", as_bibtex),
    "csl": ("application/vnd.citationstyles.csl+json", as_csl),
}
"""The media type and the writer of each."""


def _json(value: object) -> str:
    return json.dumps(value, indent=2, ensure_ascii=False) + "\n"


def _person(name: str) -> dict[str, str] | None:
    """Only `Family, Given` is taken apart. Any other name could be an organisation's."""
    found = _PERSON.fullmatch(name)
    is_person = found and not _COMPANY.fullmatch(found[2])
    return {"family": found[1], "given": found[2]} if found and is_person else None


def _identifier(cited: Citation) -> str:
    return re.sub(r"[^A-Za-z0-9]+", "-", f"{cited.repository}-{cited.time.year}-{cited.sha256[:8]}")


def _latex(text: str | None) -> str:
    return "".join(_IN_LATEX.get(one, one) for one in " ".join((text or "").split()))
