"""The manual names everything that exists, and nothing that does not."""

import ast
import re
from dataclasses import fields

import click

from app.cli import main
from app.db.schema import metadata
from config import Settings
from tests.services import ROOT
from tests.support import routes, sqlite_only

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]


def page(name):
    (path,) = (ROOT / "docs").rglob(name)
    return path.read_text()


def anchors(text):
    headings = re.findall(r"^#+ (.*)", text.lower(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", one).replace(" ", "-") for one in headings}


def commands(group=main, path="everwas"):
    for name, command in group.commands.items():
        if isinstance(command, click.Group):
            yield from commands(command, f"{path} {name}")
        else:
            yield f"{path} {name}", command


@sqlite_only
def test_routes(client):
    manual = "".join(path.read_text() for path in PAGES)
    rows = re.findall(r"^(?:\| )?`([A-Z, ]+) (/(?!dump)[^`?]*)`", manual, re.MULTILINE)

    assert {
        f"{method} {path}" for methods, path in rows for method in methods.split(", ")
    } == routes(client)


def test_commands_and_their_options():
    text = page("commands.md")
    documented = set(re.findall(r"`(everwas(?: [a-z-]*[a-z])+)", text))

    assert documented == {name for name, _ in commands()}
    for name, command in commands():
        row = re.search(rf"^\| `{name}[ `].*", text, re.MULTILINE)
        section = next(part for part in text.split("\n## ") if re.search(f"`{name}[ `]", part))
        for option in command.params:
            if isinstance(option, click.Option) and not option.hidden:
                assert option.opts[0] in (row[0] if row else section), name


def test_settings():
    documented = set(re.findall(r"EVERWAS_(\w+)", page("settings.md")))
    assert documented == {setting.name.upper() for setting in fields(Settings)}


def test_tables():
    assert [name for name in metadata.tables if f"`{name}`" not in page("storage.md")] == []


def test_links_between_pages_resolve():
    for path in PAGES:
        for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", path.read_text()):
            target = path.parent / name if name else path
            assert target.exists(), (path, name)
            assert not anchor or anchor in anchors(target.read_text()), (path, anchor)


def test_the_paths_of_modules_exist():
    for path in PAGES:
        for name in re.findall(r"`([\w/]+/\w+\.py)`", path.read_text()):
            assert (ROOT / name).exists() or (ROOT / "app" / name).exists(), (path, name)


def test_each_package_is_described_and_small():
    listing = page("architecture.md").split("```")[1]
    for start in (ROOT / "app").rglob("__init__.py"):
        assert f"{start.parent.name}/" in listing, start
        assert ast.get_docstring(ast.parse(start.read_text())), start
        assert len(list(start.parent.glob("[!_]*.py"))) <= 25, start


def test_the_index_lists_every_page():
    listed = set(re.findall(r"\]\(([^)#]*)\)", page("README.md")))
    assert listed == {str(path.relative_to(ROOT / "docs")) for path in ROOT.glob("docs/*/*.md")}
