"""A client for an Everwas server. It speaks HTTP, and needs nothing else of Everwas."""

from everwas.changes import Change, Changes
from everwas.errors import (
    Conflict,
    Error,
    Forbidden,
    Invalid,
    NotFound,
    OutcomeUnknown,
    PreconditionFailed,
    Unauthenticated,
    Unavailable,
    Unrepresentable,
)
from everwas.records import BatchReceipt, Diff, LogEntry, Receipt, Release
from everwas.repository import Repository

__all__ = [
    "BatchReceipt",
    "Change",
    "Changes",
    "Conflict",
    "Diff",
    "Error",
    "Forbidden",
    "Invalid",
    "LogEntry",
    "NotFound",
    "OutcomeUnknown",
    "PreconditionFailed",
    "Receipt",
    "Release",
    "Repository",
    "Unauthenticated",
    "Unavailable",
    "Unrepresentable",
]
