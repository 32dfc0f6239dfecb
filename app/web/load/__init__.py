"""Protection from overload: the queues that requests wait in, and large downloads."""
