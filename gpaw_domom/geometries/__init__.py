"""Bonds, symmetry, constraints and minima of any surface; in eV and Å."""
