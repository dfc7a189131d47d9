"""The random coupling model of a two-port chaotic cavity. Arrays in, results out; no I/O.

Ensembles are `(realization, frequency, 2, 2)`. Impedances are in units of the line's, and time goes as exp(+jωt).
"""
