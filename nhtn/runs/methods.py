"""The choice between sweeps and the matrix of the sector."""

from ..operators.hamiltonian import Hamiltonian
from ..operators.memory import fits_in_memory
from ..transforms.liouville import Liouvillian, has_few_large_sites
from .checkpoint import Checkpoint
from .settings import AUTO, EXACT, MPS, Settings

# Up to this many entries, sparse algebra takes seconds, which sweeps only beat where there is little entanglement.
MOST_ENTRIES = 100_000
# Each entry of the sector takes these for the vectors of a Krylov space, and for the matrix with its copies.
_BYTES, _BYTES_PER_SITE = 2000, 100


def chosen_method(
    settings: Settings, space: Hamiltonian, saved: Checkpoint | None = None, most_entries: int = MOST_ENTRIES
) -> str:
    """Return "exact" or "mps", and refuse a matrix that cannot fit.

    `most_entries` is how far the matrix is quicker for this solver. The same call goes on with its `saved` method.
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
