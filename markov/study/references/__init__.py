"""Formulas that start with =: their references, followed through any sheets down to parameters."""
