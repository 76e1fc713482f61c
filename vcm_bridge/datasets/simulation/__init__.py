"""Simulated panels whose true curves are known."""

from vcm_bridge.datasets.simulation.design import Design

__all__ = ["Design"]
