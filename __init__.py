"""A validation archive for the infrared sounders IASI, AIRS and CrIS."""
