"""Methods side by side on one panel."""
