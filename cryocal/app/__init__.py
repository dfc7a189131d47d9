"""Whole tasks, as both the command line and Python offer them."""
