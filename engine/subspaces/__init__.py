"""Signal and model subspaces, and reconstructed radiances (Hultberg and August)."""
