"""The model as a workbook of live Excel formulas."""
