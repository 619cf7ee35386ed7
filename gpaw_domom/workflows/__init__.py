"""Calculations of many steps, which can be stopped and resumed."""
