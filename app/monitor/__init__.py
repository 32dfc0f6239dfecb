"""Monitoring URIs, after All About That (Vesse, Hall and Carr, 2010). See docs/monitoring.md."""
