"""Finding what is known about a URI: Algorithm 1 of the All About That paper, breadth first.

Each depth is done in waves. A wave's requests run in parallel across domains, and one after another
within a domain. Their results are processed in a fixed order, so the outcome does not depend on
timing.
"""

import time
from collections import defaultdict
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from urllib.parse import quote

from app import times
from app.archive.storage.archive import Archive
from app.discover import entity_descriptions, private_view
from app.errors import Invalid, excerpt
from app.fetch import documents, observations
from app.fetch.client import Client
from app.fetch.outcomes import FetchFailure, Outcome
from app.fetch.urls import document_of, locate, try_locate
from app.monitor import archived_copies, describe_count
from app.monitor.plan import SAME_AS, Endpoint, Plan
from app.monitor.steps import OVER_BUDGET, Step
from app.rdf import blank, nquads, parse

_PENDING = "pending"
_MAX_SECONDS = 15 * 60
_MAX_FINDS = 1000
_MAX_COPIES = 50

Graph = list[bytes]
"""Triples, with blank-node labels that no other graph has."""


@dataclass
class Expansion:
    steps: list[Step] = field(default_factory=list)
    graphs: dict[str, Graph] = field(default_factory=dict)
    cut_short: bool = False

    def quads(self) -> Iterator[bytes]:
        for name, graph in self.graphs.items():
            ending = b"%s ." % nquads.iri_term(name)
            yield from (triple[:-1] + ending for triple in graph)


@dataclass(frozen=True)
class Memory:
    """The previous expansion. A source that fails keeps its graph for the `grace` period."""

    last: Expansion = field(default_factory=Expansion)
    grace: timedelta = timedelta()


@dataclass(frozen=True)
class _Link:
    uri: str
    parent: int | None = None
    via: str | None = None


def check_uri(uri: str) -> str:
    if not parse.is_iri(uri):
        raise Invalid(f"{excerpt(uri)} is not an absolute URI.")
    return uri


def expand(
    archive: Archive,
    uri: str,
    plan: Plan,
    memory: Memory | None = None,
    own: archived_copies.Monitored | None = None,
) -> Expansion:
    expander = _Expander(archive, plan, memory or Memory(), own, times.now())
    links = [_Link(check_uri(uri))]
    with ThreadPoolExecutor(archive.settings.fetch_threads) as pool:
        try:
            for depth in range(plan.depth + 1):
                deeper: list[_Link] = []
                while wave := expander.steps_for(links, depth):
                    links = expander.run(wave, pool, deeper)
                links = deeper
        finally:
            expander.deadline = 0  # after an error or Ctrl-C, threads start no more requests
    return expander.result


class _Expander:
    def __init__(
        self,
        archive: Archive,
        plan: Plan,
        memory: Memory,
        own: archived_copies.Monitored | None,
        now: datetime,
    ) -> None:
        self.archive, self.plan, self.memory, self.own, self.now = archive, plan, memory, own, now
        self.client = Client(archive, own.repo.id if own else None)
        self.result = Expansion()
        self.endpoints = [one for one in plan.endpoints if plan.depth and self.is_usable(one)]
        self.before = {(step.kind, step.url): step for step in memory.last.steps}
        self.planned: set[tuple[str, str]] = set()
        self.asked_about: dict[str, list[str]] = defaultdict(list)
        self.requests_left = archive.settings.expand_documents
        self.statements_left = archive.settings.expand_statements
        self.wave_sizes: list[int] = []  # the sizes of the graphs that this wave has fetched
        self.deadline = time.monotonic() + _MAX_SECONDS

    def is_usable(self, endpoint: Endpoint) -> bool:
        """Whether to ask an endpoint. An optional one is skipped if robots.txt forbids it.

        An endpoint that has ever answered is always asked, so that its loss is reported.
        """
        prefix = endpoint.address
        if not endpoint.is_optional or any(
            step.has_ever_answered and step.url.startswith(prefix)
            for step in self.memory.last.steps
        ):
            return True
        return not self.client.is_forbidden(locate(endpoint.url_for(nquads.iri_of(SAME_AS))))

    def steps_for(self, links: Iterable[_Link], depth: int) -> list[Step]:
        wave = []
        for link in links:
            if link.parent is not None and link.uri.startswith(self.plan.ignored_spaces):
                continue
            self.asked_about[document_of(link.uri)].append(link.uri)
            is_start = link.parent is None
            wanted = [("document", document_of(link.uri))] * (
                is_start or bool(try_locate(link.uri))
            )
            if depth < self.plan.depth:
                wanted += [(point.kind, point.url_for(link.uri)) for point in self.endpoints]
            for kind, url in wanted:
                if (kind, url) in self.planned:
                    continue
                self.planned.add((kind, url))
                self.requests_left -= 1
                self.result.cut_short |= self.requests_left < 0
                # A known source that no longer fits the budget stays a step. Otherwise its triples
                # would look dropped.
                if self.requests_left >= 0 or (kind, url) in self.before:
                    step = Step(kind, url, link.uri, depth, link.parent, link.via)
                    step.outcome = _PENDING if self.requests_left >= 0 else OVER_BUDGET
                    wave.append(step)
        return wave

    def run(self, wave: list[Step], pool: ThreadPoolExecutor, deeper: list[_Link]) -> list[_Link]:
        """Fetch a wave, and add the links that it finds to `deeper`.

        Returns the URIs that were discovered to be the same, which stay at the current depth.
        """
        by_domain = defaultdict(list)
        for step in wave:
            location = try_locate(step.url)
            by_domain[location.domain if location else ""].append(step)
        self.wave_sizes = []
        fetched = pool.map(
            lambda steps: [(id(step), self.fetch(step)) for step in steps], by_domain.values()
        )
        graphs = {number: graph for pairs in fetched for number, graph in pairs}
        discovered: list[_Link] = []
        for step in wave:
            position = self.add_step(step, graphs[id(step)], deeper)
            discovered += [_Link(uri, position, nquads.iri_of(SAME_AS)) for uri in step.finds]
            # If this profile has ever seen the source answer, it must report the loss, and not use
            # an archived copy.
            is_dead = not (step.has_ever_answered or step.outcome == OVER_BUDGET)
            if step.kind == "document" and is_dead and self.plan.use_archive:
                self.add_copies(step, position, deeper)
            is_start = step.kind == "document" and step.parent is None
            if is_start and self.plan.use_index and self.plan.depth:
                discovered += self.ask_index(step, position, deeper)
        return discovered

    def ask_index(self, asked: Step, position: int, deeper: list[_Link]) -> list[_Link]:
        """Ask this service's own `describe` and `sameas`, without HTTP. They cover all aliases.

        Copies of the expansion's own sources are left out: they would hide what those have dropped.
        """
        own = {
            name
            for step in (*self.memory.last.steps, *self.result.steps)
            for name in (step.url, step.about, step.source)
            if name
        }
        if self.own is None and not self.plan.use_any:
            found = entity_descriptions.describe(self.archive, asked.about, skipped=own)
        else:
            users = self.own.user_ids if self.own and not self.plan.use_any else None
            found = private_view.describe(self.archive, asked.about, users, own)
        base = self.archive.settings.public_url or "urn:everwas:"

        def step(kind: str, route: str) -> Step:
            url = f"{base}/api/-/{route}?uri={quote(asked.about, safe='')}"
            return Step(kind, url, asked.about, asked.depth, position, outcome="ok")

        if found.asserted:
            described = step("index", "describe")
            described.source = described.url
            self.add_step(described, as_graph(described.url, found.asserted), deeper)
        same = step("discovery", "sameas")
        same.finds = [uri for uri in (found.uri, *found.aliases) if uri != asked.about][
            :_MAX_COPIES
        ]
        parent = self.add_step(same, None, deeper) if same.finds else position
        return [_Link(uri, parent, nquads.iri_of(SAME_AS)) for uri in same.finds]

    def fetch(self, step: Step) -> Graph | None:
        is_over_budget = (
            sum(self.wave_sizes) >= self.statements_left or time.monotonic() > self.deadline
        )
        if step.outcome == OVER_BUDGET or is_over_budget:
            step.outcome = OVER_BUDGET
            return None
        before = self.before.get((step.kind, step.url))
        fetched = documents.attempt(self.client, step.url, before.validators if before else None)
        seen = fetched.observation
        graph = as_graph(seen.final_url, nquads.lines(fetched.state or b""))
        if step.kind == "sparql" and fetched.state is not None:
            last = self.memory.last.graphs.get(before.source or "", []) if before else []
            try:
                describe_count.check(self.client, step, graph, last)
            except FetchFailure as failure:
                seen.fail(failure)
                seen.graph_hash = None
        observations.save(self.client.database, seen, self.client.repo_id)
        step.outcome, step.status, step.error = seen.outcome.value, seen.status, seen.error
        if not step.answered:
            return None
        step.last_answer, step.validators = self.now, fetched.validators
        if before and seen.outcome is Outcome.NOT_MODIFIED:
            return self.reuse_previous(step, before)
        if step.kind == "discovery":
            step.finds = _same_as(graph, step.about)
            return None
        step.source = seen.final_url
        self.wave_sizes.append(len(graph))
        return graph

    def reuse_previous(self, step: Step, before: Step) -> Graph | None:
        step.source, step.finds, step.validators = before.source, before.finds, before.validators
        return self.memory.last.graphs.get(before.source, []) if before.source else None

    def add_step(self, step: Step, graph: Graph | None, deeper: list[_Link]) -> int:
        if graph and step.source not in self.result.graphs and len(graph) > self.statements_left:
            step.outcome, graph = OVER_BUDGET, None
            step.source = step.last_answer = step.validators = None
        before = self.before.get((step.kind, step.url))
        if (
            not step.answered
            and before
            and before.last_answer
            and self.now - before.last_answer <= self.memory.grace
        ):
            graph, step.last_answer = self.reuse_previous(step, before), before.last_answer
        step.has_ever_answered = step.answered or bool(before and before.has_ever_answered)
        self.result.cut_short |= step.outcome == OVER_BUDGET
        self.result.steps.append(step)
        position = len(self.result.steps) - 1
        if graph is not None and step.source:
            step.statements = len(graph)
            self.planned.add(("document", step.source))
            if step.source not in self.result.graphs:
                self.statements_left -= len(graph)
                deeper += self.links(graph, position) if step.depth < self.plan.depth else []
            if step.answered or step.source not in self.result.graphs:
                self.result.graphs[step.source] = graph
        return position

    def add_copies(self, failed: Step, position: int, deeper: list[_Link]) -> None:
        """Add the archived copies of a failed document, and of each URI in it that a link named."""
        for key in dict.fromkeys([failed.url, *self.asked_about[failed.url][:_MAX_COPIES]]):
            if copy := archived_copies.last_copy(self.archive, key, self.own, self.plan.use_any):
                step = Step("archive", copy.name, key, failed.depth, position, outcome="ok")
                step.source, step.last_answer = copy.name, copy.time
                self.add_step(step, as_graph(copy.name, copy.statements), deeper)

    def links(self, graph: Graph, position: int) -> Iterator[_Link]:
        for subject, predicate, value, _ in map(nquads.terms, graph):
            if predicate in self.plan.links:
                for end in (value, subject)[: 1 + self.plan.links[predicate]]:
                    if nquads.is_iri(end):
                        yield _Link(nquads.iri_of(end), position, nquads.iri_of(predicate))


def as_graph(name: str, statements: Iterable[bytes]) -> Graph:
    return nquads.lines(blank.normalise(name, map(nquads.triple, statements)))


def _same_as(graph: Graph, uri: str) -> list[str]:
    ends = (end for s, p, o, _ in map(nquads.terms, graph) if p == SAME_AS for end in (s, o))
    found = {nquads.iri_of(end) for end in ends if nquads.is_iri(end)}
    return sorted(found - {uri})[:_MAX_FINDS]
