"""The choice between a search by sweeps and the matrix of the sector."""

from collections.abc import Callable

from ..operators.dense import MOST_STATES
from ..runs.methods import MOST_ENTRIES, chosen_method
from ..runs.settings import AUTO, EXACT
from .search.fallback import Fallback
from .search.pool import Pool
from .search.whole_sector import WholeSector
from .setup import Setup
from .solving import Algorithm


def chosen_search(setup: Setup, new_pool: Callable[[], Pool], sweeps: Callable[[Pool], Algorithm]) -> Algorithm:
    """All eigenvalues of a small sector are quicker than a search, and settle it. ARPACK comes only after sweeps."""
    settings, sector = setup.settings, setup.operator.sector
    if chosen_method(settings, setup.hamiltonian, most_entries=MOST_STATES) == EXACT:
        return WholeSector(new_pool(), settings.max_bond)
    if settings.method == AUTO and sector.dimension(cap=2**53) <= MOST_ENTRIES:
        return Fallback(sweeps(new_pool()), lambda: WholeSector(new_pool(), settings.max_bond), "matrix")
    return sweeps(new_pool())
