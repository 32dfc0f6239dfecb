"""Results that are computed from many reads: exports, diffs, logs, statistics and verification."""
