"""OBS−CALC statistics and the prior (Calbet)."""
