"""A cohort model and its arithmetic. Read tensors.py first. Knows no disease and no file."""
