"""A run's results as one HTML page that works offline."""
