"""MPS and MPO work: start states, overlaps, residuals, observables, and the way to and from quimb."""
