"""What follows from all sources together: owl:sameAs classes, PageRank, reasoning and entities."""
