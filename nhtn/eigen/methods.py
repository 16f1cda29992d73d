"""The choice between sweeps and the matrix of the sector."""

from collections.abc import Callable

from ..operators.dense import MOST_STATES
from ..operators.hamiltonian import Hamiltonian
from ..operators.memory import fits_in_memory
from ..runs.settings import AUTO, EXACT, MPS, Settings
from ..transforms.liouville import Liouvillian, has_few_large_sites
from .search.fallback import Fallback
from .search.nearest import NearestSearch
from .search.ranking import Ranking
from .search.search import Search
from .search.whole_sector import WholeSector
from .setup import Setup
from .solving import Method

# Up to this many entries, sparse algebra takes seconds, which sweeps only beat where there is little entanglement.
MOST_ENTRIES = 100_000
# For each entry of the sector: the vectors of a Krylov space, and the matrix with its copies for each site.
_BYTES, _BYTES_PER_SITE = 2000, 100


def chosen_method(settings: Settings, space: Hamiltonian, most_entries: int = MOST_ENTRIES) -> str:
    """`most_entries` is how far the matrix is quicker for this solver. One that cannot fit is refused."""
    size = space.sector.dimension(cap=2**53)
    if settings.method == EXACT:
        needed, what = size * (_BYTES + _BYTES_PER_SITE * len(space.chain)), f'method="exact" on {size:.3g} entries'
        fits_in_memory(needed, what, 'use method="mps"')
    if settings.method != AUTO:
        return settings.method
    has_large_sites = isinstance(space, Liouvillian) and has_few_large_sites(space.generator)
    return EXACT if size <= most_entries or has_large_sites else MPS


def chosen_search(
    setup: Setup, ranking: Callable[[], Ranking], sweeps: Callable[[Ranking], Search | NearestSearch]
) -> Method:
    """All eigenvalues of a small sector are quicker than a search, and settle it. ARPACK comes only after sweeps."""
    settings, sector = setup.settings, setup.operator.sector
    if chosen_method(settings, setup.hamiltonian, MOST_STATES) == EXACT:
        return Search(WholeSector(ranking(), settings.max_bond))
    if settings.method == AUTO and sector.dimension(cap=2**53) <= MOST_ENTRIES:
        return Fallback(sweeps(ranking()), ranking(), settings.max_bond)
    return sweeps(ranking())
