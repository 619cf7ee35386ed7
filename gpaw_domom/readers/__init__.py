"""Structures from files, names and SMILES strings, with their charge and spin."""
