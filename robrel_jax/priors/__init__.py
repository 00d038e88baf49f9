"""Intervals, sets of conjugate priors, and bands of priors."""
