"""A validation archive for IASI, the infrared sounder on the Metop satellites."""
