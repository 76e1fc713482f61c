"""Filters, formulas, factors and imputation: from the columns as read to the model's terms."""
