"""Shipped and downloaded data, and simulation designs."""
