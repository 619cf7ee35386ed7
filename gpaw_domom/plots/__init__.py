"""Plots of spectra and curves, and pictures of orbitals."""
