"""The line-by-line code, and the training of the fast model on it."""
