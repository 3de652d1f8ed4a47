"""From a utility's own model to a site that works: what `init` writes and what `check` says."""
