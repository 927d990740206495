"""Error budgets by the Validation Assessment Model."""
