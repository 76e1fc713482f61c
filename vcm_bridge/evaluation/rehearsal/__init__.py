"""Panels like the user's own, with a known truth."""
