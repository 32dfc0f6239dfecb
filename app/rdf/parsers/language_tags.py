"""Language tags spelt as locales, such as en_GB, at which Turtle and its relatives stop parsing."""

import re

from app.rdf.parsers.validate import Validator

# `"a"@en_:g` is a tag and then a blank node.
_TAG = rb"@([a-zA-Z]++(?:-[a-zA-Z0-9]++)*+(?:_(?!:)[a-zA-Z0-9-]++)++)"
LIKELY = re.compile(rb"""["']""" + _TAG)
_TOKEN = re.compile(
    rb"<[^<>]*+>|#[^\n\r]*+|\\."
    rb'|(?:"""(?:[^"\\]++|\\.|"(?!""))*+(?:""")?|"(?:[^"\\\n]++|\\.)*+"?'
    rb"|'''(?:[^'\\]++|\\.|'(?!''))*+(?:''')?|'(?:[^'\\\n]++|\\.)*+'?)(?:%s)?" % _TAG,
    re.DOTALL,
)


def mended(text: bytes, validator: Validator) -> bytes:
    def mend(token: re.Match[bytes]) -> bytes:
        if not token[1]:
            return token[0]
        return token[0].removesuffix(token[1]) + validator.language(token[1].decode()).encode()

    return _TOKEN.sub(mend, text) if LIKELY.search(text) else text
