"""The one way out to the network. docs/fetching.md describes how it behaves."""
