"""The obscalc command."""
