"""Results as workbooks, figures, CSV and terminal tables, and the model as live formulas."""
