"""The parts that workflows are made of."""
