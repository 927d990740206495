"""Whether a profile deserves to be a reference for a spectrum (Calbet), and better references made from sondes."""
