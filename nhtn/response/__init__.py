"""The response of an eigenstate or a steady state, in time and in frequency, and the pseudospectrum."""
