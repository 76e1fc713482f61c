"""Estimates and p-values as people read them."""

import numpy as np


def number(value: float, digits: int = 3) -> str:
    """That many significant digits, without an exponent for everyday sizes; NaN is blank."""
    if np.isnan(value):
        return ""
    if value == 0 or not 1e-4 <= abs(value) < 1e7:
        return f"{value:.{digits}g}"
    exponent = int(f"{value:.{digits - 1}e}".partition("e")[2])  # after rounding: 0.9999 is 1.00
    decimals = max(0, digits - 1 - exponent)
    return f"{value:,.{decimals}f}"


def p_value_text(value: float) -> str:
    """Three decimals; NaN is blank."""
    return "< 0.001" if value < 0.001 else "" if np.isnan(value) else f"{value:.3f}"
