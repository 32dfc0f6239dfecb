"""Repositories as named, owned things: their settings, names, owners and quotas."""
