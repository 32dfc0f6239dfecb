"""What sources say, without importing them. It needs no database."""

from collections.abc import Iterator, Sequence

from app import times
from app.archive.composition import Composition
from app.archive.parts import Reader
from app.archive.sorting import scratch_space
from app.archive.splitting import By, Splitter
from app.errors import Invalid
from app.sources import importing
from app.sources.members import Gatherer, Source
from app.sources.spool import Spool
from app.sources.unpacking import Budget
from config import Settings


def descriptions(
    sources: Sequence[Source], settings: Settings, warnings: list[str]
) -> Iterator[tuple[str, bytes]]:
    """By subject. All files are parts of one state."""
    with scratch_space() as scratch, Spool() as spool:
        limit = settings.max_description
        reader = Reader(Splitter(scratch, By.SUBJECT, limit, axioms_since=times.BEGINNING))
        gatherer = Gatherer(spool, Budget(settings.max_members, settings.max_unpacked))
        members = [one for source in sources for one in gatherer.members(source, is_alone=False)]
        spans, faults = {}, []
        for member, part in zip(members, importing.read(reader, members), strict=True):
            if isinstance(part, Invalid):
                faults.append(str(part))
            else:
                spans[part.mark] = [(0, 1)]
                warnings += [f"{member.path}: {one}" for one in part.warnings]
                warnings += [f"{member.path} has no statements."] * part.is_empty
        if faults:
            raise Invalid("\n".join(faults))
        composition = Composition(reader.splitter, spans)
        for _, key, stretches in composition.keys(scratch.merge(reader.runs())):
            yield from ((key, state) for *_, state in stretches if isinstance(state, bytes))
