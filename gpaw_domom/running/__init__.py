"""Running tasks: on which cores or ranks, saved where, and how far they are."""
