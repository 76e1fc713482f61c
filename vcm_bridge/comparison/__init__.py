"""Running methods side by side: the registry, scoring, studies and validation."""
