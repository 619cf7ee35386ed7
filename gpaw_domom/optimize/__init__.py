"""Orbital optimization with NumPy and SciPy alone, in atomic units."""
