"""Simulation-based calibration of a sampler (Talts and others, 2018)."""
