"""Sources as one state, whatever dates their files have. It needs no database."""

from collections.abc import Callable, Iterator, Sequence

from app import times
from app.archive.composition import Composition
from app.archive.parts import Part, Reader
from app.archive.sorting import scratch_space
from app.archive.splitting import By, Splitter
from app.errors import Invalid
from app.sources import importing
from app.sources.members import Gatherer, Source
from app.sources.spool import Spool
from app.sources.surveys import Survey
from app.sources.unpacking import Budget
from config import Settings

_LISTED = 100


def descriptions(
    sources: Sequence[Source], settings: Settings, warnings: list[str]
) -> Iterator[tuple[str, bytes]]:
    """By subject. All files are parts of one state."""
    with scratch_space() as scratch:
        limit = settings.max_description
        reader = Reader(Splitter(scratch, By.SUBJECT, limit, axioms_since=times.BEGINNING))
        found = parts(reader, sources, settings)
        for path, part in found:
            warnings += [f"{path}: {one}" for one in part.warnings]
            warnings += [f"{path} has no statements."] * part.is_empty
        composition = Composition(reader.splitter, {part.mark: [(0, 1)] for _, part in found})
        for _, key, stretches in composition.keys(scratch.merge(reader.runs())):
            yield from ((key, state) for *_, state in stretches if isinstance(state, bytes))


def parts(
    reader: Reader,
    sources: Sequence[Source],
    settings: Settings,
    survey: Callable[[], Survey] | None = None,
) -> list[tuple[str, Part]]:
    """Each RDF file in them, under its path. If any is bad, that is an error."""
    with Spool() as spool:
        gatherer = Gatherer(spool, Budget(settings.max_members, settings.max_unpacked))
        members = [one for source in sources for one in gatherer.members(source, is_alone=False)]
        found = importing.read(reader, members, survey=survey)
    if faults := [str(one) for one in found if isinstance(one, Invalid)]:
        raise Invalid("\n".join(faults[:_LISTED]))
    return [(m.path, one) for m, one in zip(members, found, strict=True) if isinstance(one, Part)]
