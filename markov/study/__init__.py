"""The tables that a user edits: their schema, and reading, checking and writing them."""
