"""Following changes: Atom, JSON and LDES feeds, VoID, and the WebSub hub. See docs/feeds.md."""
