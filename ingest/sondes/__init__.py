"""What is worked out across sondes: their sites, and which of them are one ascent."""
