"""Simulated panels whose true curves are known."""

from vcm_bridge.data.simulation.design import Design

__all__ = ["Design"]
