"""What `make run` does before it serves: fill an empty archive, and say what to try."""

import sys
from pathlib import Path

from app import public
from app.public import Archive, EverwasError, Settings

RELEASES = Path(__file__).parent / "solar-system"
BIKES = Path(__file__).parent / "bikes"
MESSAGES = {
    "1.0": "The first release",
    "1.1": "Electric bicycles",
    "2.0": "Scooters are not bicycles, and wheels are metric",
}
PLUTO = "http://example.org/solar/Pluto"


def load_example(archive: Archive) -> str:
    """Returns a token for the example's owner, who has no password."""
    owner = public.add_user(archive, "demo")

    description = "The Solar System as it was known at four dates"
    solar = public.add_repository(archive, owner, "solar", description=description)
    public.import_files(archive, solar, RELEASES, author=owner.name)

    description = "A small vocabulary for bike sharing"
    bikes = public.add_repository(archive, owner, "bikes", description=description)
    for path in sorted(BIKES.glob("*.ttl")):
        name = path.stem.partition("_")[2]
        message = MESSAGES[name]
        public.import_files(archive, bikes, path, name=name, message=message, author=owner.name)
    return public.add_token(archive, owner, note="Printed on the first start")


def main(port: str) -> None:
    settings = Settings.from_environment()
    address = settings.public_url or f"http://127.0.0.1:{port}"
    with Archive(settings) as archive:
        token = None if public.list_users(archive) else load_example(archive)
        names = set(map(str, public.list_repositories(archive)))
    has_example = "demo/solar" in names
    print(f"\nEverwas is starting at {address}\n")
    if "demo/bikes" in names:
        print("What version 2.0 of a vocabulary broke:\n")
        print(f"  {address}/demo/bikes/releases/notes?datetime=@2.0\n")
    if has_example:
        print("Pluto, as it was described in March 2006:\n")
        print(f"  curl '{address}/api/demo/solar?key={PLUTO}&datetime=2006-03-01&format=ttl'\n")
    if token:
        print(f"Your token, shown only now: {token}\n\nPush something with it:\n")
        print(
            f"  curl -X PUT -H 'Authorization: token {token}' \\\n"
            "    --data-binary '<> <moons> 0 .' \\\n"
            f"    '{address}/api/demo/solar?key=http://example.org/solar/Sedna'\n"
        )
    elif has_example:
        print("For a new token: .venv/bin/everwas token add demo\n")


if __name__ == "__main__":
    try:
        main(sys.argv[1])
    except EverwasError as error:
        sys.exit(f"Error: {error}")
