"""The instruments as one apparatus: interlocks, safe state, remembered switch positions, ownership."""
