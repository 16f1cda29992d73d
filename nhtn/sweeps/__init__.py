"""Two-site sweeps: environments, local solvers, truncation, the DMRG2 subclass, and the loop around them."""
