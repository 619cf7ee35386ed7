"""The one layer that imports GPAW: its objects and private parts, and no physics."""
