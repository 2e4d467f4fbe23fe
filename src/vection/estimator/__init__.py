"""The one estimator: a window of keyed variables, its factors, its marginalisation and its smoother."""
