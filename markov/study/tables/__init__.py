"""Gives cells their meaning: the schema, the tables on their sheets, and look-up tables."""
