"""Orbital optimization with NumPy and SciPy alone, in atomic units.

"Eq. (n)" is that equation of Levi, Ivanov and Jónsson, JCTC 16, 6968 (2020).
"""
