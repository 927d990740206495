"""The signal space and the model space."""
