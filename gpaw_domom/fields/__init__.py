"""Fast arithmetic on uniform grids, in atomic units and without GPAW."""
