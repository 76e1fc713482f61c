"""The report of a comparison or of a single fit, and its output folder."""
