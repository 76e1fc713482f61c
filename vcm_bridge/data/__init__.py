"""Panels, and the files, data sets and simulations they come from."""
