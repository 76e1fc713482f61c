"""Curves, bands, folds and scaling: the parts that every method shares."""
