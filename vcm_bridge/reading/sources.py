"""The former home of `read_panel`."""

from vcm_bridge.panel.from_file import read_panel

__all__ = ["read_panel"]
