"""Other people's files in, Touchstone out."""
