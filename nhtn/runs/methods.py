"""The choice between sweeps and the matrix of the sector."""

from ..operators.hamiltonian import Hamiltonian
from ..operators.memory import fits_in_memory
from ..transforms.liouville import Liouvillian, has_few_large_sites
from .checkpoint import Checkpoint
from .settings import AUTO, EXACT, MPS, Settings

# Up to this many entries, sparse algebra takes seconds, which sweeps only beat where there is little entanglement.
MOST_ENTRIES = 100_000
# The Krylov vectors take this many bytes per entry of the sector, and the matrix with its copies this many per entry
# and site.
_BYTES, _BYTES_PER_SITE = 2000, 100


def chosen_method(
    settings: Settings, space: Hamiltonian, saved: Checkpoint | None = None, most_entries: int = MOST_ENTRIES
) -> str:
    """Return "exact" or "mps", and refuse a matrix that cannot fit in memory.

    For this solver, the matrix is quicker up to `most_entries`. A call that resumes a `saved` run with the same
    settings keeps the method of that run.
    """
    size = space.sector.dimension(cap=2**53)
    if settings.method == EXACT:
        needed, what = size * (_BYTES + _BYTES_PER_SITE * len(space.chain)), f'method="exact" on {size:.3g} entries'
        fits_in_memory(needed, what, 'use method="mps"')
    if saved and saved.has_same_limits:
        return saved.outcomes[0].method
    if settings.method != AUTO:
        return settings.method
    has_large_sites = isinstance(space, Liouvillian) and has_few_large_sites(space.generator)
    return EXACT if size <= most_entries or has_large_sites else MPS
