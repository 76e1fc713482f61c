"""The native estimators."""
