"""Adjusted means and their differences, on the response's scale."""
