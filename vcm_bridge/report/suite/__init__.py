"""The output folder of the suite."""
