"""Training the EOF regression."""
