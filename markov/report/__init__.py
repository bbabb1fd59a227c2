"""A result, described once as a `Report`, and the pages that several analyses share."""
