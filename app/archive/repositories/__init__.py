"""Managing repositories, apart from their history: settings, names, owners and quotas."""
