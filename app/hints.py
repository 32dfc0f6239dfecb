"""Advice in errors and warnings, which each interface puts in its own words.

A hint names an action, such as `lenient`, and leaves a gap in its sentence for how to take it:

    raise BadDocument("This is no IRI." + hint("lenient", "To keep it, {}."))

The command fills the gap from `COMMAND`, the API from `API`, the pages from `PAGES` and
`app.public` from `PYTHON`. Each leaves out the whole sentence where it has no way to take the
action.

Build on a message with `+` and `join`. An f-string or a slice gives an ordinary string, in which
the hints are fixed in the words of `PLAIN`.
"""

import json
import shlex
from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple, Self

Words = Mapping[str, str | Callable[..., str]]
"""How to take each action: a template or a function, which gets the hint's values."""

IMPORT_OPTIONS = frozenset(
    {"allow_empty", "base", "datetime", "encoding", "force", "lenient", "partial"}
    | {"key_template", "skip_bad", "update"}
)
GIT_OPTIONS = frozenset({"add_paths", "branch", "imports", "path", "tags"})
OPTIONS = IMPORT_OPTIONS | GIT_OPTIONS
"""The actions that only some commands, routes and forms have. See `offering`."""

_SWITCHES = ("allow_empty", "force", "lenient", "partial", "skip_bad", "update")


def _takedown(flag: str, where: str, repo: str, key: str, **_: object) -> str:
    return f"run `everwas takedown {repo} {shlex.quote(key)} {flag}`{where}"


def _edit_watch(repo: str, url: str, paths: Sequence[str] = (), **others: str) -> str:
    options = [("url", url), *(("path", one) for one in paths), *others.items()]
    flags = " ".join(f"--{name} {shlex.quote(value)}" for name, value in options)
    return f"run `everwas watch edit {repo} {flags}`"


def _fill_in_watch(repo: str, url: str, paths: Sequence[str] = (), **others: str) -> str:
    fields = {"Files": " ".join(paths)} | {name.title(): one for name, one in others.items()}
    more = "".join(f", ‘{value}’ in “{name} in git”" for name, value in fields.items() if value)
    return f"put {url} in “URL”{more}"


COMMAND: Words = {
    **{name: f"use --{name.replace('_', '-')}" for name in _SWITCHES},
    **{name: f"with --{name.replace('_', '-')}" for name in OPTIONS.difference(_SWITCHES)},
    "add_paths": lambda paths: " ".join(f"--path {shlex.quote(path)}" for path in paths),
    "imports": "use --imports",
    "watch_instead": _edit_watch,
    "import_folder": "give their folder to `everwas import`",
    # These commands need the database, and the user may have given a repository's URL.
    "remove_release": "run `everwas release remove {repo} {time}` on the archive's machine",
    "run_on_server": "run `everwas {command}` on the archive's machine",
    "see_usage": "run `everwas user usage {user}` on the archive's machine",
    "send_records": "send them with `everwas push --files`",
    "detach": "run `everwas watch remove {repo}` on the archive's machine",
    "state_rule": "run `everwas repo edit {repo} --by {by}` on the archive's machine",
    "block": partial(_takedown, "--block", " on the archive's machine"),
    "lift_block": partial(_takedown, "--lift", " on the archive's machine"),
}
API: Words = {
    **{name: f"use `{name}=true`" for name in _SWITCHES},
    "base": "with `base=`",
    "datetime": "with `datetime=`",
    "encoding": "with `charset=` in Content-Type",
    "add_paths": lambda paths: f"{', '.join(paths)} to the watch's `paths`",
    "branch": "in the watch's `branch`",
    "path": "in the watch's `paths`",
    "tags": "in the watch's `tags`",
    "imports": "set the watch's `imports`",
    "watch_instead": lambda repo, **fields: f"PATCH the watch with {json.dumps(fields)}",
    "erase_revision": "send DELETE with its `datetime=` and `update=true`",
    "import_folder": "PUT an archive of their folder to /dump",
    "keep_line_breaks": "use --data-binary",  # of curl
    "remove_release": "send DELETE /api/{repo}/dump?datetime={time}, or ask the operator to run "
    "`everwas release remove {repo} {time}`",
    "replace": "use `replace=true`. `update=true` would not delete: it erases that revision, so "
    "that the one before it holds again",
    "run_on_server": "ask the operator to run `everwas {command}`",
    "see_reference": "/-/api",
    "see_usage": "they can GET /api/-/usage",
    "send_records": "POST them to /batch",
    "detach": "DELETE its watch, which GET /api/{repo}/watches shows",
    "state_rule": 'send PATCH /api/{repo}/settings with {{"by": "{by}"}}',
    "block": "send POST /api/{repo}/takedown with its `key=` and `block=true`",
    "lift_block": "send DELETE /api/{repo}/takedown with its `key=`",
    "key_template": "with `key_template=`",
    # These are only listed in the JSON. The client knows whether they apply, and words them.
    "check_log": "",
    "send_token": "",
}
PAGES: Words = {
    **dict.fromkeys(("allow_empty", "force"), "tick “Allow it to delete most resources”"),
    "lenient": "tick “Lenient”",
    "partial": "tick “This is only part of the data”",
    "skip_bad": "tick “Skip what is bad”",
    "update": "tick “Update”",
    "base": "in “Base IRI”",
    "datetime": "in “Date of the release”",
    "encoding": "in “Encoding”",
    "add_paths": lambda paths: f"‘{' '.join(paths)}’ to “Files in git”",
    "branch": "in “Branch in git”",
    "path": "in “Files in git”",
    "tags": "in “Tags in git”",
    "imports": "tick “Follow imports in git”",
    "watch_instead": _fill_in_watch,
    "import_folder": "send an archive of their folder under “Upload”",
    "remove_release": "choose “Remove…” beside that release under “Releases”",
    "run_on_server": API["run_on_server"],
    "see_usage": "they can open “Account”",
    "detach": "open “Sources”, see the watch, and choose “Detach”",
    "state_rule": "choose the rule “{by}” under “Settings”",
    "block": "take it down again under “Settings”, with “Block” ticked",
    "lift_block": "choose “Lift the block” under “Settings”",
    "key_template": "in “Key template”",
}
PYTHON: Words = {
    **{name: f"pass `{name}=True`" for name in _SWITCHES},
    "datetime": "with `at=`",
    "remove_release": "run `everwas release remove {repo} {time}`",
    "run_on_server": "run `everwas {command}`",
    "see_usage": "run `everwas user usage {user}`",
    "detach": "run `everwas watch remove {repo}`",
    "state_rule": 'call `set_rule(archive, repo, "{by}")`',
    "block": partial(_takedown, "--block", ""),
    "lift_block": partial(_takedown, "--lift", ""),
    "key_template": "with `key_template=`",
}
PLAIN: Words = {
    **API,
    **COMMAND,
    **{name: f"{API[name]} or --{name.replace('_', '-')}" for name in _SWITCHES},
    "encoding": f"{API['encoding']} or {COMMAND['encoding']}",
    "remove_release": API["remove_release"],
    "base": "(`base=`, --base), or a key that is one",
}
"""For logs and for callers of internal functions, where the reader's interface is unknown."""


class Hint(NamedTuple):
    action: str
    sentence: str
    values: dict[str, Any]


class Message(str):
    """Text with hints. As a string it is in the words of `PLAIN`, so it goes wherever one does."""

    parts: tuple[str | Hint, ...]

    def __new__(cls, *pieces: str | Hint) -> Self:
        parts = tuple(part for piece in pieces for part in parts_of(piece))
        message = super().__new__(cls, _text(parts, PLAIN))
        message.parts = parts
        return message

    def __add__(self, other: str) -> "Message":
        return Message(self, other)

    def __radd__(self, other: str) -> "Message":
        return Message(other, self)

    def __str__(self) -> str:
        """Itself, so that `str(error)` keeps the hints of the error's message."""
        return self


def hint(action: str, sentence: str, **values: object) -> Message:
    """`sentence` has `{}` for how to take the action. It is set off by a space where needed."""
    return Message(Hint(action, sentence, values))


def join(separator: str, texts: Iterable[str]) -> str:
    return Message(*[piece for text in texts for piece in (separator, text)][1:])


def parts_of(text: str | Hint) -> tuple[str | Hint, ...]:
    return text.parts if isinstance(text, Message) else (text,)


def hints_in(text: str) -> list[Hint]:
    return [part for part in parts_of(text) if isinstance(part, Hint)]


def edited(text: str, edit: Callable[[str], str] = str, without: Container[str] = ()) -> str:
    """Apply `edit` to the text between the hints, and drop the hints for some actions."""
    kept: list[str | Hint] = []
    for part in parts_of(text):
        if isinstance(part, str):
            kept.append(edit(part))
        elif part.action not in without:
            kept.append(part)
        elif kept and isinstance(kept[-1], str):
            kept[-1] = kept[-1].rstrip()
    return Message(*kept)


def shortened(text: str, limit: int) -> str:
    """Cut the text after `limit` characters. A hint is kept whole, or not at all."""
    kept: list[str | Hint] = []
    for part in parts_of(text):
        if limit > 0:
            kept.append(part[:limit] if isinstance(part, str) else part)
        limit -= len(Message(part))
    return Message(*kept)


def offering(words: Words, options: Container[str]) -> Words:
    """An interface's words for a command, route or form that has only these `OPTIONS`."""
    return {name: how for name, how in words.items() if name in options or name not in OPTIONS}


def worded(value: Any, words: Words) -> Any:
    """Put a message, or all the messages in some JSON, in an interface's words."""
    if isinstance(value, dict):
        return {name: worded(one, words) for name, one in value.items()}
    if isinstance(value, list):
        return [worded(one, words) for one in value]
    return _text(value.parts, words) if isinstance(value, Message) else value


def with_parts(value: Any) -> Any:
    """Prepare JSON for storing or sending: beside each field `x` that has hints, add `x_parts`.

    `x` stays readable to whoever knows nothing of hints. `from_parts` is the reverse.
    """
    if isinstance(value, list):
        return [*map(with_parts, value)]
    if not isinstance(value, dict):
        return value
    result = {name: with_parts(one) for name, one in value.items()}
    for name, one in value.items():
        if any(map(hints_in, texts := one if isinstance(one, list) else [one])):
            parts = [[p if isinstance(p, str) else p._asdict() for p in parts_of(t)] for t in texts]
            result[f"{name}_parts"] = parts if isinstance(one, list) else parts[0]
    return result


def from_parts(value: Any) -> Any:
    """Restore the messages in JSON. Text without parts, as earlier releases wrote it, stays."""
    if isinstance(value, list):
        return [*map(from_parts, value)]
    if not isinstance(value, dict):
        return value
    added = {
        f"{name}_parts" for name in value if not isinstance(value.get(f"{name}_parts", ""), str)
    }
    result = {name: from_parts(one) for name, one in value.items() if name not in added}
    for name, one in result.items():
        if f"{name}_parts" in added and (parts := value[f"{name}_parts"]):
            is_list = isinstance(one, list)
            result[name] = (
                [*map(restored, one, parts), *one[len(parts) :]]
                if is_list
                else restored(one, parts)
            )
    return result


def restored(text: str, parts: Any) -> str:
    """The message made of `parts`, or `text` if they are malformed or from a later release."""
    with suppress(AttributeError, LookupError, TypeError):
        found = [part if isinstance(part, str) else Hint(**part) for part in parts]
        if all(isinstance(one, str) or one.action in PLAIN for one in found):
            return Message(*found)
    return text


def _text(parts: Iterable[str | Hint], words: Words) -> str:
    text = ""
    for part in parts:
        if isinstance(part, str):
            text += part
        elif how := words.get(part.action):
            how = how.format_map(part.values) if isinstance(how, str) else how(**part.values)
            text += " " * bool(text[-1:].strip()) + part.sentence.replace("{}", how)
        else:
            text = text.rstrip()
    return text
