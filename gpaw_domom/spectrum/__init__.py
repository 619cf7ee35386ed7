"""Vertical spectra: final energies of relaxed pairs, coupled by linear response."""
