"""The ASE calculator, with its log and its files."""
