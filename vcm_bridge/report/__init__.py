"""Figures, tables and HTML. Reads results and computes no statistics."""
