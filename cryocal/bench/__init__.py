"""The instruments as one apparatus: interlocks, the safe state, the position of the switches, and locks."""
