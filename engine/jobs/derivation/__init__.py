"""New references made from the archive's sondes."""
