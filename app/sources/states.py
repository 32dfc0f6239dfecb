"""Reading sources as one state, whatever dates their files have. This needs no database."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

from app import hints, times
from app.archive.dumps.combine_files import Composition
from app.archive.dumps.read_files import Part, Reader
from app.archive.split.splitter import By, Splitter
from app.errors import Invalid
from app.external_sort import scratch_space
from app.sources import import_files, owl_imports
from app.sources.decompression import Budget
from app.sources.file_metadata import Survey
from app.sources.left_out import LeftOut
from app.sources.members import Gatherer, Source
from app.sources.spool import Spool
from config import Settings

_LISTED = 100


@dataclass
class Choice:
    """How the files are chosen, and what that left out."""

    imports: bool = False
    strict: bool = False
    """Whether a file that is not read is an error."""
    reads_obo_and_manchester: bool = True
    left_out: LeftOut = field(default_factory=LeftOut)
    warnings: list[str] = field(default_factory=list)


def descriptions(
    sources: Sequence[Source],
    settings: Settings,
    warnings: list[str],
    by: By = By.SUBJECT,
    key_template: str | None = None,
    choice: Choice | None = None,
) -> Iterator[tuple[str, bytes]]:
    """Yield each key with its description. All files count as parts of one state."""
    with scratch_space() as scratch:
        limit = settings.max_description
        reader = Reader(
            Splitter(scratch, by, limit, axioms_since=times.BEGINNING, key_template=key_template)
        )
        found = parts(reader, sources, settings, choice=(choice := choice or Choice()))
        warnings += choice.warnings
        for path, part in found:
            warnings += [f"{path}: " + one for one in part.warnings]
            warnings += [f"{path} has no statements."] * part.is_empty
        composition = Composition(reader.splitter, {part.mark: [(0, 1)] for _, part in found})
        for _, key, stretches in composition.keys(scratch.merge(reader.runs())):
            yield from ((key, state) for *_, state in stretches if isinstance(state, bytes))


def parts(
    reader: Reader,
    sources: Sequence[Source],
    settings: Settings,
    survey: Callable[[], Survey] | None = None,
    choice: Choice | None = None,
) -> list[tuple[str, Part]]:
    """Parse each RDF file in the sources, and return it with its path. Any bad file is an error."""
    choice, budget = choice or Choice(), Budget(settings.max_members, settings.max_unpacked)
    with Spool() as spool:
        gatherer = Gatherer(
            spool,
            budget,
            left_out=choice.left_out,
            reads_obo_and_manchester=choice.reads_obo_and_manchester,
        )
        members = [one for source in sources for one in gatherer.members(source, is_alone=False)]
        resolver = owl_imports.Resolver(sources[0].reading)
        imported, warnings = owl_imports.beside(
            members, resolver, choice.left_out, only_warns=not choice.imports
        )
        if choice.strict and choice.left_out.unread:
            raise Invalid(f"{choice.left_out.refusal()} Without that, no verdict can be given.")
        members, choice.warnings = members + imported, choice.left_out.warnings() + warnings
        found = import_files.read(reader, members, survey=survey)
    if faults := [str(one) for one in found if isinstance(one, Invalid)]:
        raise Invalid(hints.join("\n", faults[:_LISTED]))
    return [(m.path, one) for m, one in zip(members, found, strict=True) if isinstance(one, Part)]
