"""The history that is measured: a folder of dated N-Triples dumps, or a generated one."""

import random
from collections import defaultdict
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from urllib.parse import quote

import pyoxigraph as ox

from app import times
from bench.harness import check

# After tables 1 and 2 of the TailR paper, a sample of 100,000 resources in DBpedia 3.2 to 3.9:
# each release's date and statements, and the resources that it changed and deleted.
RELEASES = [
    ("2008-10-08", 416_303, 0, 0),
    ("2009-05-20", 431_895, 22_228, 2539),
    ("2009-09-24", 469_529, 31_634, 1381),
    ("2010-03-16", 481_245, 37_135, 47),
    ("2010-04-28", 491_987, 11_390, 0),
    ("2010-10-11", 537_401, 25_999, 63),
    ("2011-07-22", 648_320, 35_873, 45),
    ("2012-06-01", 684_965, 27_286, 24),
    ("2013-04-03", 540_237, 45_132, 0),
]
_SYLLABLES = ["".join(pair) for pair in product("bdfgklmnprstv", "aeiou")]
WORDS = random.Random(0).sample(["".join(parts) for parts in product(_SYLLABLES, repeat=3)], 50_000)
_RESOURCE, _ONTOLOGY = "http://example.org/resource/", "http://example.org/ontology/"
_SHORT = "http://example.org/"
_LABEL = "<http://www.w3.org/2000/01/rdf-schema#label>"
_TYPE = "<http://www.w3.org/1999/02/22-rdf-syntax-ns#type>"
_DATE = "<http://www.w3.org/2001/XMLSchema#date>"


def _name(number: int) -> str:
    return f"{WORDS[number % 49_999].title()}_{WORDS[number * 7 // 49_999].title()}_{number % 97}"


def _fact(chance: random.Random, size: int) -> str:
    roll, word = chance.random(), WORDS[int(300 * chance.random() ** 3)]
    if roll < 0.35:
        return f"{_TYPE} <{_ONTOLOGY}{word.title()}>"
    if roll < 0.7:
        return f"<{_ONTOLOGY}{word}> <{_RESOURCE}{_name(int(size * chance.random() ** 3))}>"
    if roll < 0.8:
        day = f"{chance.randint(1800, 2012)}-0{chance.randint(1, 9)}-{chance.randint(10, 28)}"
        return f'<{_ONTOLOGY}{word}Date> "{day}"^^{_DATE}'
    return f'<{_ONTOLOGY}{word}> "{chance.choice(WORDS)} {chance.choice(WORDS)}"@en'


def generate(folder: Path, size: int, releases: int = len(RELEASES)) -> None:
    chance, scale = random.Random(size), size / 100_000
    texts = [f'{_LABEL} "{_name(n).replace("_", " ")}"@en' for n in range(size)]
    held, gone = size, set[int]()
    for date, statements, changed, deleted in RELEASES[:releases]:
        chosen = chance.sample(range(size), round(changed * scale) or size)
        growth = (statements * scale - held) / len(chosen)
        for number in chosen:
            facts = texts[number].split("\n")
            held -= len(facts)
            wanted = max(
                2, round(len(facts) + growth * 2 * chance.random() + chance.random() - 0.5)
            )
            facts = facts[: min(wanted, len(facts)) - 1] or facts[:1]
            facts += (_fact(chance, size) for _ in range(wanted - len(facts)))
            texts[number], held = "\n".join(dict.fromkeys(facts)), held + len(facts)
        gone = gone.difference(chosen).union(chance.sample(range(size), round(deleted * scale)))
        with (folder / f"{date}.nt").open("w") as file:
            for number, text in enumerate(texts):
                if number not in gone:
                    subject = f"<{_RESOURCE}{_name(number)}> "
                    file.write(subject + text.replace("\n", f" .\n{subject}") + " .\n")


def generate_large(folder: Path, size: int, releases: int = 5) -> None:
    """*The large history*: ten statements about each resource, and each release changes 1%."""
    editions, chance = [0] * size, random.Random(size)
    for release in range(releases):
        for number in chance.sample(range(size), size // 100) if release else ():
            editions[number] = release
        with (folder / f"{2015 + release}-01-01.nt").open("w") as file:
            file.writelines(_described(n, edition, size) for n, edition in enumerate(editions))


def _described(number: int, edition: int, size: int) -> str:
    """A type, three texts, a year, four links and a status. An edition has another note."""
    chance = random.Random(number)

    def text(words: int) -> str:
        return f'"{" ".join(chance.choices(WORDS, k=words))}"@en'

    facts = [
        f"{_TYPE} <{_ONTOLOGY}{WORDS[number % 50].title()}>",
        f"{_LABEL} {text(2)}",
        f"<{_SHORT}summary> {text(7)}",
        f'<{_SHORT}year> "{chance.randint(1800, 2014)}"^^<http://www.w3.org/2001/XMLSchema#gYear>',
        *(f"<{_SHORT}link{n}> <{_SHORT}item/{chance.randrange(size)}>" for n in range(4)),
        f'<{_SHORT}status> "{WORDS[(number + edition) % 5]}"',
    ]
    chance.seed(f"{number} {edition}")
    facts.append(f"<{_SHORT}note> {text(4)}")
    return "".join(f"<{_SHORT}item/{number}> {fact} .\n" for fact in facts)


def canonical(path: Path) -> bytes:
    """Parsed and written again by pyoxigraph."""
    quads = ox.parse(path=path, format=ox.RdfFormat.N_TRIPLES)
    return ox.serialize(quads, format=ox.RdfFormat.N_QUADS) or b""


class History:
    """Knows the right answer for a sample of mementos. The dumps may have no blank nodes."""

    def __init__(self, folder: Path) -> None:
        self.files = sorted(folder.glob("*.nt"))
        check(self.files, f"{folder} has no .nt files")
        self.mementos = [one for path in self.files for one in self._sample(path)]

    def _sample(self, path: Path) -> Iterator[tuple[str, str, bytes]]:
        """The key, the date and the state, for about 2,000 resources."""
        time, found = times.time_in_name(path.name), defaultdict(list)
        check(time, f"{path} has no date in its name")
        step, salt = max(1, path.stat().st_size // 1_200_000), hash(path.name)
        with path.open("rb") as file:
            for line in file:
                if (
                    line[:1] == b"<"
                    and (hash(subject := line[: line.index(b">")]) + salt) % step == 0
                ):
                    found[subject[1:]].append(line)
        for lines in found.values():
            quads = list(ox.parse(b"".join(lines), ox.RdfFormat.N_TRIPLES))
            state = sorted({f"{quad} .\n".encode() for quad in quads})
            yield (
                quote(quads[0].subject.value, safe=""),
                f"{time:%Y-%m-%dT%H:%M:%S}",
                b"".join(state),
            )
