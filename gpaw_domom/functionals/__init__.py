"""The energies that are optimized, with their forces; in atomic units.

"Eq. (n)" is that equation of Levi, Ivanov and Jónsson, JCTC 16, 6968 (2020).
"""
