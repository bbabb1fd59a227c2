"""What each analysis reports, one file each, as a Report that any medium can show."""
