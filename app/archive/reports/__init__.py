"""Answers that are made from many reads: exports, diffs, logs, statistics and verification."""
