"""A short solve by sweeps, saved to the path that is given and loaded again."""

import importlib.metadata
import platform
import sys

import nhtn

H = nhtn.models.hatano_nelson(14, 0.3)
nhtn.ground_state(H, charge=7).save(sys.argv[1])
result = nhtn.load(sys.argv[1])
assert result.converged and len(result.history) > 1, result
for reference in nhtn.exact.free_fermions(H, charge=7).energy, nhtn.exact.eigenpairs(H, charge=7).energies[0]:
    assert abs(result.energy - reference) < 1e-8, (result.energy, reference)
versions = [f"{name} {importlib.metadata.version(name)}" for name in ("numpy", "scipy", "numba")]
print(f"Python {platform.python_version()} solves, saves and loads, with {', '.join(versions)}.")
