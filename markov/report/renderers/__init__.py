"""Shows a `Report` as a workbook or as figures."""
