"""Daily summaries of OBS−CALC."""
