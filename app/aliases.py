"""Names that earlier releases had, and what they are called now.

An old module name gives the very module that has the new name, so classes and state are shared.
An old attribute reads and writes the new one. mypy sees neither, which keeps new code off them.
"""

import sys
from collections.abc import Callable, Sequence
from functools import wraps
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType
from typing import Any

MODULES = {
    "app.accounts.rates": "app.accounts.rate_limits",
    "app.archive.activity": "app.archive.reports.activity",
    "app.archive.amendments": "app.archive.read.amendments",
    "app.archive.axiom_rule": "app.archive.repositories.axiom_setting",
    "app.archive.axioms": "app.archive.split.axiom_owner",
    "app.archive.backlinks": "app.archive.reports.backlinks",
    "app.archive.browse": "app.archive.reports.browse",
    "app.archive.chains": "app.archive.storage.chains",
    "app.archive.changes": "app.archive.read.change_log",
    "app.archive.checksums": "app.archive.reports.release_checksum",
    "app.archive.codec": "app.archive.storage.codec",
    "app.archive.composition": "app.archive.dumps.combine_files",
    "app.archive.csets": "app.archive.storage.csets",
    "app.archive.dating": "app.archive.write.write_time",
    "app.archive.dictionaries": "app.archive.storage.dictionaries",
    "app.archive.exports": "app.archive.reports.exports",
    "app.archive.grants": "app.archive.read.access_query",
    "app.archive.graphs": "app.archive.write.graph_store",
    "app.archive.history": "app.archive.read.history",
    "app.archive.import_options": "app.archive.dumps.import_options",
    "app.archive.import_reports": "app.archive.dumps.import_reports",
    "app.archive.imports": "app.archive.dumps.imports",
    "app.archive.keys": "app.archive.storage.keys",
    "app.archive.namespaces": "app.archive.write.declared_prefixes",
    "app.archive.offers": "app.archive.repositories.transfer_offers",
    "app.archive.overview": "app.archive.reports.log_and_stats",
    "app.archive.parts": "app.archive.dumps.read_files",
    "app.archive.patching": "app.archive.write.patches",
    "app.archive.pattern_files": "app.archive.patterns.index_files",
    "app.archive.pattern_index": "app.archive.patterns.find_keys",
    "app.archive.pattern_indexing": "app.archive.patterns.build_index",
    "app.archive.placing": "app.archive.write.patch_targets",
    "app.archive.planning": "app.archive.dumps.plan_rows",
    "app.archive.postings": "app.archive.patterns.postings",
    "app.archive.preconditions": "app.archive.read.preconditions",
    "app.archive.purging": "app.archive.corrections.purge_key",
    "app.archive.pushes": "app.archive.write.pushes",
    "app.archive.queues": "app.fair_queue",
    "app.archive.quotas": "app.archive.repositories.quotas",
    "app.archive.releases": "app.archive.write.releases",
    "app.archive.removal": "app.archive.corrections.release_removal",
    "app.archive.renaming": "app.archive.repositories.renames",
    "app.archive.repos": "app.archive.repositories.repos",
    "app.archive.rows": "app.archive.write.rows",
    "app.archive.scanning": "app.archive.read.scan_at_time",
    "app.archive.sorting": "app.external_sort",
    "app.archive.splitting": "app.archive.split.splitter",
    "app.archive.staging": "app.archive.dumps.commit_plan",
    "app.archive.statements": "app.archive.reports.statement_history",
    "app.archive.store": "app.archive.storage.archive",
    "app.archive.structures": "app.archive.split.blank_structures",
    "app.archive.tables": "app.archive.storage.tables",
    "app.archive.tallies": "app.archive.storage.tallies",
    "app.archive.timeline": "app.archive.storage.timeline",
    "app.archive.traits": "app.archive.storage.shape_flags",
    "app.archive.trash": "app.archive.corrections.trash",
    "app.archive.turns": "app.archive.write.cluster_retry",
    "app.archive.verification": "app.archive.reports.verification",
    "app.archive.waiting": "app.archive.write.lock_queue",
    "app.archive.walking": "app.archive.read.scan_revisions",
    "app.archive.windows": "app.archive.write.history_slice",
    "app.archive.writer": "app.archive.write.writer",
    "app.cli.accounts": "app.cli.admin.accounts",
    "app.cli.crawling": "app.cli.fetching.crawl",
    "app.cli.database": "app.cli.admin.database",
    "app.cli.git": "app.cli.import_git",
    "app.cli.importing": "app.cli.import_files",
    "app.cli.indexing": "app.cli.admin.index",
    "app.cli.local": "app.cli.backends.local",
    "app.cli.monitoring": "app.cli.fetching.profile",
    "app.cli.notifying": "app.cli.notify",
    "app.cli.places": "app.cli.backends.backend",
    "app.cli.pushing": "app.cli.push",
    "app.cli.querying": "app.cli.query",
    "app.cli.reading": "app.cli.read",
    "app.cli.remote": "app.cli.backends.remote",
    "app.cli.sending": "app.cli.backends.remote_import",
    "app.cli.serving": "app.cli.admin.serve",
    "app.cli.upkeep": "app.cli.admin.upkeep",
    "app.cli.watching": "app.cli.fetching.watch",
    "app.crawl.endings": "app.crawl.dead_documents",
    "app.crawl.hands": "app.crawl.workers",
    "app.crawl.ldspider.importing": "app.crawl.ldspider.import_crawl",
    "app.crawl.querying": "app.crawl.query_source",
    "app.crawl.repeats": "app.crawl.fetch_once",
    "app.db.batches": "app.db.compound_statements",
    "app.discover.descriptions": "app.discover.entity_descriptions",
    "app.discover.entities": "app.discover.analysis.entities",
    "app.discover.extraction": "app.discover.index.extraction",
    "app.discover.gathering": "app.discover.analysis.group_statements",
    "app.discover.ids": "app.discover.index.ids",
    "app.discover.indexing": "app.discover.index_jobs",
    "app.discover.inlinks": "app.discover.analysis.inlinks",
    "app.discover.mentions": "app.discover.index.mentions",
    "app.discover.packing": "app.discover.index.deflate",
    "app.discover.ranking": "app.discover.analysis.pagerank",
    "app.discover.reading": "app.discover.index.read_sources",
    "app.discover.reasoning": "app.discover.analysis.reasoning",
    "app.discover.records": "app.discover.analysis.records",
    "app.discover.rules": "app.discover.analysis.rule_store",
    "app.discover.sameas": "app.discover.analysis.sameas",
    "app.discover.search": "app.discover.fulltext.search",
    "app.discover.searchcopy": "app.discover.fulltext.tantivy_index",
    "app.discover.sources": "app.discover.index.sources",
    "app.discover.standing": "app.discover.index.authority",
    "app.discover.state": "app.discover.index.state",
    "app.discover.tables": "app.discover.index.tables",
    "app.discover.terminology": "app.discover.index.tbox_rules",
    "app.discover.views": "app.discover.private_view",
    "app.discover.words": "app.discover.fulltext.tokenizer",
    "app.feeds.retries": "app.agenda.delivery",
    "app.fetch.completeness": "app.fetch.partial_results",
    "app.fetch.polite": "app.fetch.polite_downloads",
    "app.monitor.copies": "app.monitor.archived_copies",
    "app.monitor.counting": "app.monitor.describe_count",
    "app.monitor.parts": "app.monitor.profile_parts",
    "app.notes.classifying": "app.notes.classify",
    "app.notes.comparing": "app.notes.compare",
    "app.notes.pairing": "app.notes.pair_edits",
    "app.notes.summaries": "app.notes.summary_cache",
    "app.notes.wording": "app.notes.plain_text",
    "app.notify.announcing": "app.notify.announce_job",
    "app.notify.delivering": "app.notify.delivery_job",
    "app.notify.queueing": "app.notify.message_queue",
    "app.notify.wording": "app.notify.notes_message",
    "app.query.background": "app.query.background_load",
    "app.query.deriving": "app.query.derive_store",
    "app.query.holders": "app.query.subject_keys",
    "app.query.loading": "app.query.load_queue",
    "app.query.locks": "app.file_locks",
    "app.query.origins": "app.query.nearest_store",
    "app.query.past": "app.query.at_time",
    "app.query.processes": "app.query.process_limits",
    "app.rdf.assertions": "app.rdf.display.assertions",
    "app.rdf.conversion": "app.rdf.parsers.common",
    "app.rdf.declarations": "app.rdf.parsers.prefix_declarations",
    "app.rdf.document": "app.rdf.parsers.document",
    "app.rdf.html": "app.rdf.parsers.html",
    "app.rdf.jsonld": "app.rdf.parsers.jsonld_contexts",
    "app.rdf.jsonld_reader": "app.rdf.parsers.jsonld",
    "app.rdf.jsontree": "app.rdf.parsers.json_tree",
    "app.rdf.lines": "app.rdf.parsers.ntriples",
    "app.rdf.locales": "app.rdf.parsers.language_tags",
    "app.rdf.manchester": "app.rdf.display.manchester",
    "app.rdf.names": "app.rdf.prefixed_names",
    "app.rdf.outline": "app.rdf.display.outline",
    "app.rdf.owl": "app.rdf.parsers.owl",
    "app.rdf.owl_process": "app.rdf.parsers.owl_process",
    "app.rdf.patch_reader": "app.rdf.parsers.rdf_patch",
    "app.rdf.plainxml": "app.rdf.parsers.rdfxml_fast",
    "app.rdf.rdfa": "app.rdf.parsers.rdfa",
    "app.rdf.rdfjson": "app.rdf.parsers.rdfjson",
    "app.rdf.rdfxml": "app.rdf.parsers.rdfxml",
    "app.rdf.rdfxml_repairs": "app.rdf.parsers.rdfxml_repairs",
    "app.rdf.readable": "app.rdf.display.owl_outline",
    "app.rdf.slices": "app.rdf.parse_parallel",
    "app.rdf.turtle": "app.rdf.parsers.turtle",
    "app.rdf.validate": "app.rdf.parsers.validate",
    "app.sources.arranging": "app.sources.group_releases",
    "app.sources.comparing": "app.sources.compare_files",
    "app.sources.git.doubts": "app.sources.git.history_warnings",
    "app.sources.git.importing": "app.sources.git.import_history",
    "app.sources.importing": "app.sources.import_files",
    "app.sources.numbering": "app.sources.version_numbers",
    "app.sources.surveys": "app.sources.file_metadata",
    "app.sources.unpacking": "app.sources.decompression",
    "app.upkeep.deleted": "app.upkeep.trash_jobs",
    "app.upkeep.tailr": "app.upkeep.from_tailr.migration",
    "app.upkeep.tailr_accounts": "app.upkeep.from_tailr.accounts",
    "app.upkeep.tailr_authorless": "app.upkeep.from_tailr.authorless",
    "app.upkeep.tailr_claims": "app.upkeep.from_tailr.local_claims",
    "app.upkeep.tailr_history": "app.upkeep.from_tailr.revisions",
    "app.upkeep.tailr_source": "app.upkeep.from_tailr.source_database",
    "app.upkeep.verifying": "app.upkeep.verify_jobs",
    "app.uploads.receiving": "app.uploads.receive",
    "app.uploads.running": "app.uploads.import_job",
    "app.uploads.sweeping": "app.uploads.cleanup",
    "app.watch.cuts": "app.watch.truncation",
    "app.watch.holding": "app.watch.held_files",
    "app.watch.judging": "app.watch.screen_states",
    "app.watch.releasing": "app.watch.make_releases",
    "app.web.admission": "app.web.load.admission",
    "app.web.api.crawls": "app.web.api.fetching.crawls",
    "app.web.api.entering": "app.web.api.prefetch",
    "app.web.api.observations": "app.web.api.fetching.observations",
    "app.web.api.profiles": "app.web.api.fetching.profiles",
    "app.web.api.queries": "app.web.api.querying.queries",
    "app.web.api.remote": "app.web.api.cli_support",
    "app.web.api.routing": "app.web.routes.api",
    "app.web.api.store": "app.web.api.graph_store",
    "app.web.api.tailr": "app.web.api.resources",
    "app.web.api.watches": "app.web.api.fetching.watches",
    "app.web.compression": "app.web.protocol.compression",
    "app.web.credentials": "app.web.protocol.authorization",
    "app.web.downloads": "app.web.load.downloads",
    "app.web.finding": "app.web.inputs.discovery_params",
    "app.web.handover": "app.web.runtime.environ_keys",
    "app.web.headers": "app.web.protocol.headers",
    "app.web.keypaths": "app.web.protocol.key_paths",
    "app.web.links": "app.web.protocol.memento_links",
    "app.web.multipart": "app.web.inputs.multipart",
    "app.web.negotiation": "app.web.protocol.negotiation",
    "app.web.observing": "app.web.runtime.request_metrics",
    "app.web.openapi": "app.web.api.openapi",
    "app.web.openapi.parts": "app.web.routes.schemas",
    "app.web.pages.changes": "app.web.render.patch_view",
    "app.web.pages.charts": "app.web.render.charts",
    "app.web.pages.crawling": "app.web.pages.crawls",
    "app.web.pages.following": "app.web.pages.notifications",
    "app.web.pages.lately": "app.web.render.recent_changes",
    "app.web.pages.layout": "app.web.render.layout",
    "app.web.pages.manage": "app.web.pages.repository_settings",
    "app.web.pages.monitoring": "app.web.pages.profiles",
    "app.web.pages.notes": "app.web.render.notes_view",
    "app.web.pages.querying": "app.web.pages.query",
    "app.web.pages.resource": "app.web.render.resource_view",
    "app.web.pages.terms": "app.web.render.terms",
    "app.web.pages.watching": "app.web.pages.watches",
    "app.web.params": "app.web.inputs.params",
    "app.web.proxy": "app.web.runtime.public_url",
    "app.web.redirects": "app.web.protocol.redirects",
    "app.web.replays": "app.web.fastpath.response_cache",
    "app.web.robots": "app.web.protocol.robots",
    "app.web.routes.unknown": "app.web.routes.unknown_parameters",
    "app.web.shortcuts": "app.web.fastpath.header_template",
    "app.web.sparql": "app.web.api.querying.sparql_protocol",
    "app.web.wires": "app.web.runtime.buffered_socket",
    "app.web.worker": "app.web.runtime.gunicorn_worker",
    "app.web.workloads": "app.web.load.queue_sizes",
    "app.web.writes": "app.web.inputs.write_params",
}

NAMES: dict[str, dict[str, str]] = {
    "app.archive.dumps.import_options": {"fitted": "truncated_name"},
    "app.archive.dumps.imports": {"Import.add_files": "app.shims:add_files"},
    "app.archive.dumps.plan_rows": {
        "Planner.credit": "attribution",
        "Planner.elsewhere": "between_in_subprocess",
        "Planner.__init__(credit)": "attribution",
    },
    "app.archive.patterns.index_files": {
        "_PATIENCE": "_TIMEOUT",
        "owners": "app.derived_files:PATTERN_INDEXES.owners",
        "remove": "app.derived_files:PATTERN_INDEXES.remove",
        "discard": "app.derived_files:PATTERN_INDEXES.discard",
        "FOLDER": "app.derived_files:PATTERN_INDEXES.name",
    },
    "app.archive.read.access_query": {
        "Claimant": "Requester",
        "Grant": "Access",
        "Access.claimant": "requester",
        "Grants": "AccessQuery",
        "AccessQuery.holds": "is_current",
        "Access.__init__(claimant)": "requester",
        "AccessQuery.get(claimant)": "requester",
        "AccessQuery.is_current(grant)": "access",
        "AccessQuery.with_clock(claimant)": "requester",
        "AccessQuery.with_memento(claimant)": "requester",
    },
    "app.archive.read.change_log": {
        "rows_of": "app.shims:rows_of",
        "Entry.stands": "is_stored",
        "Entry.__init__(stands)": "is_stored",
    },
    "app.archive.read.history": {"glance": "read_memento"},
    "app.archive.reports.statement_history": {"Place": "Cursor"},
    "app.archive.repositories.axiom_setting": {"switched": "axioms_since_after_switch"},
    "app.archive.repositories.repos": {"seen_by": "including_deleted"},
    "app.archive.split.splitter": {
        "Part": "app.shims:Part",
        "Splitter.split": "app.shims:split",
        "Splitter.descriptions": "app.shims:descriptions",
        "Splitter.sort_into(side_by_side)": "in_parallel",
    },
    "app.archive.storage.chains": {"Credit": "Attribution", "Cset.credit": "attribution"},
    "app.archive.storage.shape_flags": {"Trait": "ShapeFlag"},
    "app.archive.storage.timeline": {
        "Confirmation.credit": "attribution",
        "Confirmation.__new__(credit)": "attribution",
    },
    "app.archive.write.lock_queue": {"turn": "slot"},
    "app.archive.write.patch_targets": {"Placement": "Targets", "place": "resolve"},
    "app.archive.write.pushes": {"outranked": "later_claim_warning"},
    "app.archive.write.rows": {"PLACE": "ROW_KEY"},
    "app.archive.write.writer": {
        "Writer.record_dump": "app.shims:record_dump",
        "Writer.adopt": "save_dictionary",
    },
    "app.cli.admin.accounts": {
        "add_repo": "app.cli.repositories:add_repo",
        "delete_repo": "app.cli.repositories:delete_repo",
        "edit_repo": "app.cli.repositories:edit_repo",
        "list_repos": "app.cli.repositories:list_repos",
        "repo": "app.cli.repositories:repo",
        "share_repo": "app.cli.repositories:share_repo",
    },
    "app.cli.backends.backend": {
        "Json": "app.cli.backends.interface:Json",
        "NotesAsked": "app.cli.backends.interface:NotesRequest",
        "State": "app.cli.backends.interface:State",
        "open_place": "open_backend",
        "Place": "Backend",
        "time_to_read(place)": "repository",
    },
    "app.cli.backends.interface": {"Place": "Backend", "NotesAsked": "NotesRequest"},
    "app.cli.common": {"Parsed.__init__(offers)": "choices", "Parsed.offers": "choices"},
    "app.crawl.control": {"HAND": "WORKER_JOB", "add_hand": "add_worker"},
    "app.crawl.crawls": {"hands_of": "workers_of"},
    "app.crawl.frontier": {
        "Lane": "DomainQueue",
        "DomainQueue.is_spent": "is_exhausted",
        "Frontier.sow": "add_seeds",
        "Frontier.extend_list(room)": "visits_left",
    },
    "app.crawl.ldspider.faults": {
        "Fault.words": "message",
        "Fault.least_size": "min_size",
        "Fault.__new__(words)": "message",
        "Fault.__new__(least_size)": "min_size",
    },
    "app.crawl.ldspider.lines": {"is_of_rounds": "is_rounds_file"},
    "app.crawl.ldspider.requests": {
        "Requests.add_broken(words)": "message",
        "Requests.add_failure(words)": "message",
    },
    "app.db.bulk": {"roomy": "larger_cache"},
    "app.db.collisions": {
        "Collision.patience": "timeout",
        "Collision.__init__(patience)": "timeout",
    },
    "app.db.database": {"Database.patience": "timeout"},
    "app.db.galera": {"explain(patience)": "timeout"},
    "app.db.mariadb": {"Server.__init__(patience)": "timeout"},
    "app.discover.analysis.group_statements": {
        "StatementGrouper.take": "add_source",
        "StatementGrouper.recall": "add_deleted",
        "StatementGrouper.note": "add_with_inferences",
        "Gatherer": "StatementGrouper",
        "StatementGrouper.recalled": "last_asserted",
        "StatementGrouper.add_source(counts)": "is_accepted",
    },
    "app.discover.analysis.inlinks": {
        "Inward.counted": "accepted",
        "Inward.__init__(counted)": "accepted",
        "of(standings)": "resolver",
        "of(known)": "authorities",
    },
    "app.discover.analysis.reasoning": {"templates(speaks_for)": "is_authoritative_for"},
    "app.discover.analysis.records": {
        "Draft.said": "descriptions",
        "Draft.__init__(said)": "descriptions",
    },
    "app.discover.analysis.sameas": {
        "defer_twins": "inherit_from_twins",
        "inherit_from_twins(known)": "authorities",
    },
    "app.discover.entity_descriptions": {
        "Description.recalled": "last_asserted",
        "Description.__init__(recalled)": "last_asserted",
    },
    "app.discover.fulltext.tantivy_index": {
        "FOLDER": "app.derived_files:SEARCH_INDEX.name",
        "DELETED": "app.discover.fulltext.fields:DELETED",
        "FORMER": "app.discover.fulltext.fields:FORMER",
        "SCHEMA": "app.discover.fulltext.fields:SCHEMA",
        "stem": "app.discover.fulltext.fields:stem",
        "SearchCopy": "SearchIndex",
        "SearchIndex.keep_pace": "catch_up_during",
    },
    "app.discover.index.authority": {
        "Voice": "IndexedRepo",
        "IndexedRepo.party": "contributor",
        "Claim.party": "contributor",
        "Standing": "Authority",
        "Authority.parties": "contributors",
        "Authority.admits": "accepts",
        "Authority.admits_party": "accepts_contributor",
        "Authority.counted": "accepted",
        "Standings": "AuthorityResolver",
        "AuthorityResolver.voices": "indexed_repos",
        "Claim.__init__(party)": "contributor",
        "Authority.__init__(parties)": "contributors",
        "Authority.accepts_contributor(party)": "contributor",
    },
    "app.discover.index.ids": {"Place": "Site", "place": "site"},
    "app.discover.index.mentions": {"rosters": "roster_rows"},
    "app.discover.index.read_sources": {"is_as_fetched(mark)": "fingerprint"},
    "app.discover.index.sources": {"mark_of": "fingerprint_of"},
    "app.discover.index.state": {"current(source)": "reader"},
    "app.discover.index.tbox_rules": {"authorised(speaks_for)": "is_authoritative_for"},
    "app.fair_queue": {
        "Seats": "Concurrency",
        "Queue.__init__(patience)": "timeout",
        "Queue.patience": "timeout",
        "Queue.__init__(seats)": "concurrency",
        "Queue.seats": "concurrency",
        "Ticket.is_seated": "is_running",
        "Ticket.sit": "start",
        "Ticket.stand": "pause",
        "Queue.places": "capacity",
        "Ticket.called": "started",
        "Queue.__init__(places)": "capacity",
    },
    "app.feeds.hub": {"take": "accept"},
    "app.fetch.addresses": {"is_plainly_refused": "is_refused_without_dns"},
    "app.fetch.politeness": {"turn": "slot"},
    "app.fetch.transport": {"request(silence)": "idle_timeout"},
    "app.file_locks": {"alone": "try_exclusive", "one_of(places)": "count"},
    "app.monitor.archived_copies": {"Own": "Monitored"},
    "app.notes.changes": {"Summary.tallies": "count_texts"},
    "app.notes.summary_cache": {
        "owners": "app.derived_files:NOTE_SUMMARIES.owners",
        "discard": "app.derived_files:NOTE_SUMMARIES.discard",
        "Summaries.kept": "cached",
    },
    "app.notify.delivery_job": {"PATIENCE": "RETRY_FOR"},
    "app.notify.links": {"add(life)": "lifetime"},
    "app.notify.notes_message": {"Teller": "MessageBuilder"},
    "app.notify.notifications": {"Wish": "Options", "add(wish)": "options"},
    "app.query.background_load": {"PATIENCE": "WAIT_SECONDS"},
    "app.query.engine": {"restrain": "limit_resources"},
    "app.query.load_queue": {"queue_lengths": "app.query.host_limits:queue_lengths"},
    "app.query.process_limits": {"PAUSE": "POLL_SECONDS", "Watch": "Watchdog"},
    "app.query.runner": {"load": "app.shims:load_store"},
    "app.query.sources": {"write_elsewhere": "write_in_subprocess"},
    "app.query.stores": {
        "owners": "app.derived_files:QUERY_STORES.owners",
        "remove": "app.derived_files:QUERY_STORES.remove",
        "discard": "app.derived_files:QUERY_STORES.discard",
        "using": "app.shims:using_store",
    },
    "app.query.subject_keys": {"Holders": "SubjectKeys"},
    "app.rdf.parsers.jsonld_contexts": {"prepare": "app.shims:prepare_jsonld"},
    "app.rdf.parsers.rdfa": {"rdfa_as_turtle": "app.shims:rdfa_as_turtle"},
    "app.rdf.parsers.validate": {"NO_TRIPLE_TERMS": "app.shims:NO_TRIPLE_TERMS"},
    "app.rdf.pattern": {"Place": "TermPath"},
    "app.sources.compare_files": {"Stated": "StatedDate", "daters": "version_dates"},
    "app.sources.decompression": {
        "Budget.taking": "count_packed",
        "Budget.giving": "count_unpacked",
    },
    "app.sources.git.candidates": {
        "Candidate.came": "added",
        "Candidate.went": "removed",
        "Candidate.is_bare": "has_no_files",
        "Candidate.__init__(came)": "added",
        "Candidate.__init__(went)": "removed",
        "Candidate.__init__(is_bare)": "has_no_files",
    },
    "app.sources.git.history_warnings": {
        "earlier_past": "moved_files",
        "other_lines": "diverged_tags",
        "moved": "redated",
    },
    "app.sources.git.import_history": {
        "Review.numbers_names": "number_duplicate_names",
        "Review.__init__(numbers_names)": "number_duplicate_names",
    },
    "app.sources.git.versions": {
        "Version.is_aside": "is_diverged",
        "Version.__init__(is_aside)": "is_diverged",
    },
    "app.upkeep.from_tailr.local_claims": {"credit": "set_attribution"},
    "app.upkeep.from_tailr.migration": {"Move": "Migration"},
    "app.upkeep.from_tailr.revisions": {"stand_in": "placeholder_key"},
    "app.uploads.bodies": {"BATCH": "app.db.large_values:PARTS_AT_ONCE"},
    "app.uploads.cleanup": {
        "receiver_of": "receiver_heartbeat",
        "broken_off": "interrupted",
        "end_the_hopeless": "fail_unimportable",
    },
    "app.uploads.heartbeats": {"heard": "last_note"},
    "app.uploads.import_job": {"keep_watch": "start_background_threads"},
    "app.uploads.receive": {"is_for_a_worker": "should_queue"},
    "app.watch.advice": {
        "usable": "app.shims:without_import_advice",
        "for_a_page": "app.shims:with_watch_fields",
        "on_refusal": "why_access_denied",
        "no_git": "not_a_git_repository",
    },
    "app.watch.endpoints": {"answers": "is_endpoint"},
    "app.watch.files": {"Fetcher.afresh": "unconditionally"},
    "app.watch.make_releases": {"Verdict": "ImportResult"},
    "app.watch.results": {"news": "alerts_for", "called": "display_name"},
    "app.watch.screen_states": {"without_news": "unchanged_times", "doubt": "reason_to_hold"},
    "app.watch.truncation": {"marks": "checksums"},
    "app.web.api.accounts": {"blueprint": "routes.blueprint"},
    "app.web.api.fetching.crawls": {"blueprint": "routes.blueprint"},
    "app.web.api.discovery": {"blueprint": "routes.blueprint"},
    "app.web.api.feeds": {"blueprint": "routes.blueprint"},
    "app.web.api.mementos": {
        "blueprint": "routes.blueprint",
        "link_even_if_refused": "set_error_links",
        "described": "memento_headers",
        "tag": "etag",
    },
    "app.web.api.notifications": {"follow(wish)": "options"},
    "app.web.api.fetching.observations": {"blueprint": "routes.blueprint"},
    "app.web.api.openapi": {
        "description": "app.shims:openapi_description",
        "parts": "app.web.routes:schemas",
    },
    "app.web.api.prefetch": {
        "GRANTS": "ACCESS_QUERY",
        "foresee": "register",
        "glance": "read_memento",
        "offer_for_replay": "offer_for_cache",
        "Place": "KeyAtTime",
        "LARGEST": "MAX_CACHED_SIZE",
        "register(place)": "locate",
    },
    "app.web.api.fetching.profiles": {"blueprint": "routes.blueprint"},
    "app.web.api.querying.queries": {"blueprint": "routes.blueprint"},
    "app.web.api.releases": {"blueprint": "routes.blueprint"},
    "app.web.api.repositories": {"blueprint": "routes.blueprint"},
    "app.web.api.resources": {"blueprint": "routes.blueprint"},
    "app.web.api.service": {"blueprint": "routes.blueprint"},
    "app.web.api.timemaps": {"blueprint": "routes.blueprint"},
    "app.web.api.uploads": {"is_preferred": "wants_async"},
    "app.web.fastpath.header_template": {
        "MANNER": "VARYING",
        "MementoRequest.claimant": "requester",
        "Shortcuts": "HeaderTemplates",
        "Wish": "MementoRequest",
        "wish": "parse_request",
        "Answer.grant": "access",
        "Answer.__new__(grant)": "access",
        "HeaderTemplates.__init__(grants)": "access_query",
        "MementoRequest.__new__(claimant)": "requester",
        "parse_request(manner)": "varying",
    },
    "app.web.fastpath.response_cache": {
        "Replays": "ResponseCache",
        "ROOM": "CAPACITY",
        "ResponseCache.__init__(grants)": "access_query",
    },
    "app.web.inputs.discovery_params": {"homes": "memento_repos", "who_pings": "ping_sender"},
    "app.web.pages.account": {"blueprint": "routes.blueprint"},
    "app.web.pages.crawls": {"blueprint": "routes.blueprint"},
    "app.web.pages.diffs": {"blueprint": "routes.blueprint"},
    "app.web.pages.discovery": {"blueprint": "routes.blueprint"},
    "app.web.pages.github": {"blueprint": "routes.blueprint"},
    "app.web.pages.home": {"blueprint": "routes.blueprint"},
    "app.web.pages.profiles": {"blueprint": "routes.blueprint"},
    "app.web.pages.query": {"blueprint": "routes.blueprint"},
    "app.web.pages.releases": {"_PATIENCE": "_TIMEOUT"},
    "app.web.pages.repository": {"blueprint": "routes.blueprint"},
    "app.web.pages.repository_settings": {"blueprint": "routes.blueprint"},
    "app.web.pages.sign_in": {"blueprint": "routes.blueprint"},
    "app.web.pages.upload": {"blueprint": "routes.blueprint"},
    "app.web.protocol.compression": {
        "spare_up_to": "skip_up_to",
        "suits_export": "should_compress_download",
    },
    "app.web.protocol.headers": {"call_immutable": "mark_immutable"},
    "app.web.render.notes_view": {"View.gravest": "highest_severity"},
    "app.web.routes.api": {"repository_blueprint": "app.shims:repository_blueprint"},
    "app.web.routes.parameters": {
        "Parameter.place": "location",
        "Parameter.__init__(place)": "location",
    },
    "app.web.routes.schemas": {"perhaps": "with_optional"},
    "app.web.routes.unknown_parameters": {"warn(is_slip)": "is_typo", "slips": "typo_warnings"},
    "app.web.runtime.buffered_socket": {
        "Wire": "BufferedSocket",
        "BufferedSocket.patience": "client_timeout",
        "BufferedSocket.be_patient": "reset_deadline",
        "BufferedSocket.step_aside": "release_quick_slot",
        "BufferedSocket.others_hurry": "has_quick_requests",
        "BufferedSocket.gather": "receive",
        "BufferedSocket.__init__(patience)": "timeout",
    },
    "app.web.runtime.environ_keys": {
        "FORESEEN": "PREFETCHED",
        "VOUCHED": "CACHEABLE",
        "USUAL": "TEMPLATE_BASE",
    },
}
"""By the module's present name. On the left are `name`, `Class.member` and `function(keyword)`.

On the right is the new name in the same module, class or function. `module:name` is in another
module, which is imported only when the old name is used.
"""


class _Alias:
    """A descriptor, so that it works on a class, on its instances, and on a module."""

    def __init__(self, target: str) -> None:
        self._module, _, path = target.rpartition(":")
        *self._parents, self._name = path.split(".")

    def _holder(self, start: object) -> object:
        holder = import_module(self._module) if self._module else start
        for name in self._parents:
            holder = getattr(holder, name)
        return holder

    def __get__(self, instance: object, owner: type) -> Any:
        found = getattr(self._holder(owner if instance is None else instance), self._name)
        is_method = self._module and not issubclass(owner, ModuleType)
        return found.__get__(instance, owner) if is_method else found

    def __set__(self, instance: object, value: object) -> None:
        setattr(self._holder(instance), self._name, value)


def _with_old_keyword(function: Callable[..., Any], old: str, new: str) -> Callable[..., Any]:
    @wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        if old in keywords:
            keywords[new] = keywords.pop(old)
        return function(*arguments, **keywords)

    return call


class _WithOldNames(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        module.__class__ = type("module", (ModuleType,), {})  # to hold the descriptors
        for old, new in NAMES[self.name].items():
            path, _, keyword = old.rstrip(")").partition("(")
            class_name, _, name = path.rpartition(".")
            owner = getattr(module, class_name) if class_name else module
            if keyword:
                setattr(owner, name, _with_old_keyword(getattr(owner, name), keyword, new))
            else:
                setattr(owner if class_name else type(module), name, _Alias(new))


class _Moved(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        # The import system returns what it finds in sys.modules afterwards, and not `module`.
        moved = sys.modules[self.name] = import_module(self.path)
        if any(old.startswith(f"{self.name}.") for old in MODULES):  # it was a package
            moved.__path__ = []


class _Finder:
    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name in MODULES:
            return ModuleSpec(name, _Moved(name, MODULES[name]))
        if name in NAMES and (spec := PathFinder.find_spec(name, path)) and spec.origin:
            spec.loader = _WithOldNames(name, spec.origin)
            return spec
        return None


def install() -> None:
    sys.meta_path.insert(0, _Finder())
