"""Text as search terms, the same for documents and queries."""

import re
import unicodedata

_CJK = "\u3040-\u30ff\u3400-\u4dbf\u4e00-\u9fff\uac00-\ud7af\uf900-\ufaff\U00020000-\U0002ffff"
_INDIC = "\u0900-\u0963\u0966-\u0dff"  # whose vowel signs are not letters to `re`
_RUN = re.compile(f"[{_CJK}]+|[{_INDIC}]+|[^\\W_{_CJK}{_INDIC}]+")
_IS_CJK = re.compile(f"[{_CJK}]")
_HUMP = re.compile(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})|(?<=\d)(?=\D)|(?<=\D)(?=\d)")
_ACCENT = re.compile("[\u0300-\u036f]")
# Letters that Unicode does not take apart.
_LETTERS = str.maketrans(
    dict(zip("øØłŁđĐðÐħĦıŧŦ", "oOlLdDdDhHitT", strict=True))
    | {"æ": "ae", "Æ": "Ae", "œ": "oe", "Œ": "Oe", "þ": "th", "Þ": "Th", "ß": "ss"}
)
_MAX_WORD = 100


def _runs(text: str) -> list[str]:
    if not text.isascii():
        bare = _ACCENT.sub("", unicodedata.normalize("NFKD", text)).translate(_LETTERS)
        text = unicodedata.normalize("NFC", bare)
    return _RUN.findall(text)


def _parts(run: str) -> list[str]:
    if not run.isascii() and _IS_CJK.match(run):  # no spaces to go by, so each pair of characters
        return [run[i : i + 2] for i in range(max(1, len(run) - 1))]
    if run.isalpha() and run[1:].islower():
        return [run.casefold()[:_MAX_WORD]]
    return [part.casefold()[:_MAX_WORD] for part in _HUMP.split(run)]


def of_query(text: str) -> list[str]:
    return list(dict.fromkeys(part for run in _runs(text) for part in _parts(run)))


def of_document(text: str) -> list[str]:
    """Also each word unsplit, and each CJK character alone, since a query may have those."""
    found = []
    for run in _runs(text):
        found += (parts := _parts(run))
        if not run.isascii() and _IS_CJK.match(run):
            found += run if len(run) > 1 else []
        elif len(parts) > 1:
            found.append(run.casefold()[:_MAX_WORD])
    return found


def exact(text: str) -> list[str]:
    """What a label and a query that means it have in common: without case, and then with it."""
    joined = "".join(_runs(text)) or text.strip()
    return [f"~{joined.casefold()}", f"={joined}"]
