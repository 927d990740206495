"""The bias and covariance of OBS−CALC, and a prior."""
