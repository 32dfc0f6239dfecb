"""What is computed from all sources together: sameAs classes, ranks, inferences and entities."""
