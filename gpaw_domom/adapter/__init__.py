"""The one layer that touches GPAW's internals; in atomic units."""
