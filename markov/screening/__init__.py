"""Builds a Model from lesions, tests, surveillance, cancer care and screening schedules."""
