"""Splitting text into search terms, in the same way for documents and queries."""

import re
import unicodedata
from itertools import pairwise

# With Thai, Lao and Khmer, which have no spaces either.
_CJK = "\u0e00-\u0eff\u1780-\u17ff"
_CJK += "\u3040-\u30ff\u3400-\u4dbf\u4e00-\u9fff\uac00-\ud7af\uf900-\ufaff\U00020000-\U0002ffff"
_INDIC = "\u0900-\u0963\u0966-\u0dff"  # `re` does not count their vowel signs as letters
_RUN = re.compile(f"[{_CJK}]+|[{_INDIC}]+|[^\\W_{_CJK}{_INDIC}]+")
_IS_CJK = re.compile(f"[{_CJK}]")
_WORD_BOUNDARY = re.compile(
    r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})|(?<=\d)(?=\D)|(?<=\D)(?=\d)"
)
_ACCENT = re.compile("[\u0300-\u036f\u0591-\u05bd\u05bf-\u05c7\u064b-\u065f\u0670]")
# Letters that Unicode normalisation does not decompose.
_LETTERS = str.maketrans(
    dict(zip("øØłŁđĐðÐħĦıŧŦ", "oOlLdDdDhHitT", strict=True))
    | {"æ": "ae", "Æ": "Ae", "œ": "oe", "Œ": "Oe", "þ": "th", "Þ": "Th", "ß": "ss"}
)
_MAX_WORD = 100
_ASCII_WORD = re.compile("[a-z0-9]+")
_NEEDS_SPLITTING = re.compile(r"[A-Z](?<=[^\W_].)|\d(?:[a-z]|(?<=[A-Za-z].))|\b\w{101}")


def _folded(text: str) -> str:
    if text.isascii():
        return text
    bare = _ACCENT.sub("", unicodedata.normalize("NFKD", text)).translate(_LETTERS)
    return unicodedata.normalize("NFC", bare)


def _runs(text: str) -> list[str]:
    return _RUN.findall(_folded(text))


def _parts(run: str) -> list[str]:
    if not run.isascii() and _IS_CJK.match(run):  # there are no spaces, so use character pairs
        return [run[i : i + 2] for i in range(max(1, len(run) - 1))]
    if run.isalpha() and run[1:].islower():
        return [run.casefold()[:_MAX_WORD]]
    shape = (
        run
        if run.isascii()
        else "".join("A" if c.isupper() else "a" if c.islower() else c for c in run)
    )
    cuts = [0, *(boundary.start() for boundary in _WORD_BOUNDARY.finditer(shape)), len(run)]
    return [run[start:end].casefold()[:_MAX_WORD] for start, end in pairwise(cuts)]


def of_query(text: str) -> dict[str, list[str]]:
    """Each word, with its parts. A document must have either the word or all of its parts."""
    return {run.casefold()[:_MAX_WORD]: _parts(run)[:_MAX_WORD] for run in _runs(text)}


def of_document(text: str) -> list[str]:
    """The parts of all words, plus what a query may also have: whole words and CJK characters."""
    if text.isascii() and not _NEEDS_SPLITTING.search(text):
        return _ASCII_WORD.findall(text.lower())
    found = []
    for run in _runs(text):
        found += (parts := _parts(run))
        if not run.isascii() and _IS_CJK.match(run):
            found += run if len(run) > 1 else []
        elif len(parts) > 1:
            found.append(run.casefold()[:_MAX_WORD])
    return found


def exact(text: str) -> list[str]:
    """Three forms for exact matching: letters only, with punctuation, and with case as well."""
    letters, signs = "".join(_runs(text)) or text.strip(), "".join(_folded(text).split())
    return [f"~{letters.casefold()}", f"+{signs.casefold()}", f"={signs}"]


def identifier(local: str) -> str:
    """The token for an IRI's local name. It is the same for RO_0002131 and ro:0002131."""
    return "#" + local.replace(":", "_").casefold()[:_MAX_WORD]


def namespace(word: str) -> str:
    """The token by which a prefix matches a namespace that contains it as a word."""
    return "@" + word.casefold()
