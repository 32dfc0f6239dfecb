"""Users, their tokens, and who may do what."""
