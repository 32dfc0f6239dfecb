"""Building the index, and the rates of lookup and search, for generated entities.

python -m bench.discovery [--entities 100000 1000000] [--mariadb URL]
"""

import argparse
import random
from itertools import accumulate
from pathlib import Path

from bench.harness import Client, Scratch, bare_flask, check, in_turns, scratch
from bench.histories import WORDS

RDFS = "http://www.w3.org/2000/01/rdf-schema#"
TYPE = "<http://www.w3.org/1999/02/22-rdf-syntax-ns#type>"
SAME_AS = "<http://www.w3.org/2002/07/owl#sameAs>"
ZIPF = list(accumulate(1 / (rank + 20) for rank in range(len(WORDS))))


def uri(number: int) -> str:
    return f"http://www.site{number % 1000}.org/thing/{number}"


def label(number: int) -> str:
    return " ".join(random.Random(number).choices(WORDS, cum_weights=ZIPF, k=3))


def generate(path: Path, size: int) -> None:
    """Each has a label, a comment, a class and two links. One in fifty has an alias."""
    chance, own = random.Random(size), "http://vocabulary.org/"
    with path.open("w") as file:
        for n in range(1, 100):
            file.write(f"<{own}C{n}> <{RDFS}subClassOf> <{own}C{n // 3}> .\n")
        for n in range(size):
            comment = " ".join(chance.choices(WORDS, cum_weights=ZIPF, k=12))
            said = [f'<{RDFS}label> "{label(n)}"', f'<{RDFS}comment> "{comment}"']
            said += [f"{TYPE} <{own}C{n % 100}>"]
            said += [f"<{own}link> <{uri(int(size * chance.random() ** 2))}>" for _ in range(2)]
            said += [f"{SAME_AS} <urn:alias:{n}>"] * (n % 50 == 0)
            file.writelines(f"<{uri(n)}> {one} .\n" for one in said)


def measure(archive: Scratch, size: int) -> None:
    generate(dump := archive.folder / "entities.nt", size)
    archive.run("repo", "add", "bench/things", "--trusted")
    archive.run("import", "bench/things", dump)
    seconds, megabytes = archive.cost("index")
    print(f"{size:,} entities: built in {seconds:.0f} s, with at most {megabytes:.0f} MB")
    print(f"  Lookup bytes for each: {archive.table_bytes('mention', 'source') / size:.0f}")
    chance = random.Random(1)
    asked = [(uri(n), label(n)) for n in chance.sample(range(size), 5000)]

    def look_up(client: Client) -> None:
        wanted = chance.choice(asked)[0]
        check(f'"url":"{wanted}"'.encode() in client.get(f"/api/-/lookup?uri={wanted}"), wanted)

    def search(client: Client, count: int) -> None:
        words = chance.choice(asked)[1].split()[:count]
        check(words[0].encode() in client.get(f"/api/-/search?q={'+'.join(words)}"), str(words))

    with archive.serving() as client, bare_flask() as bare:
        for name, action in {
            "Lookup": lambda: look_up(client),
            "Search for one word": lambda: search(client, 1),
            "Search for three words": lambda: search(client, 3),
        }.items():
            print(f"  {name}: {in_turns(lambda: bare.get('/'), action)} of a bare route's rate")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--entities", type=int, nargs="+", default=[100_000, 1_000_000])
    parser.add_argument("--mariadb", help="a server on which to create a scratch database")
    arguments = parser.parse_args()
    for size in arguments.entities:
        with scratch(arguments.mariadb) as archive:
            measure(archive, size)


if __name__ == "__main__":
    main()
