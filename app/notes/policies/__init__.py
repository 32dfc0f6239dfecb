"""What a maintainer wants release notes to count, and the version number that they call for."""
