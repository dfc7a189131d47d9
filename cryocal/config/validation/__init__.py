"""Rules that compare the keys of a configuration with each other."""
