"""The kinds of run. Each is one package, and none imports another."""
