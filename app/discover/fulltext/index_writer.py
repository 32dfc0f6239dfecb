"""Adding any number of documents to a Tantivy index in bounded memory."""

from collections.abc import Callable

import tantivy

_HEAP = 64_000_000  # bytes
# Tantivy keeps about a kilobyte for each deletion until its writer is closed, beside its heap.
_MAX_DELETIONS = 100_000


class IndexWriter:
    """Like Tantivy's writer, but it commits and starts anew after many deletions."""

    def __init__(self, index: tantivy.Index, on_commit: Callable[[], None]) -> None:
        self._index, self._on_commit, self._deletions = index, on_commit, 0
        self._writer, self.has_given_up = self._opened(), False

    def _opened(self) -> tantivy.IndexWriter:
        writer = self._index.writer(_HEAP, 1)
        # A killed commit leaves files behind whose names this writer needs.
        writer.garbage_collect_files()
        return writer

    def clear(self) -> None:
        self._writer.delete_all_documents()

    def add(self, document: tantivy.Document) -> None:
        self._writer.add_document(document)

    def delete(self, term: int) -> None:
        """Delete an entity's document. Its new one must be added before the next is deleted."""
        if self._deletions >= _MAX_DELETIONS:
            self.close()
            self._on_commit()
            self._writer, self._deletions = self._opened(), 0
        self._writer.delete_documents_by_term("term", term)
        self._deletions += 1

    def give_up(self) -> None:
        """Drop what was added since the last commit, so that readers never see half an update."""
        self._writer.rollback()
        self.has_given_up = True

    def close(self) -> None:
        self._writer.commit()
        self._writer.garbage_collect_files()
        self._writer.wait_merging_threads()
