"""Workbooks and CSV files, in and out, as cells that have no meaning yet."""
