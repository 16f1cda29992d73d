"""The bonds of chains, ladders and cylinders."""

from . import checks


def bonds(length: int, width: int = 1, cylinder: bool = False, periodic: bool = False) -> list[tuple[int, int]]:
    """Return the pairs of neighbours on a square lattice, whose site (x, y) is number ``x * width + y`` of a chain.

    Each pair points toward larger x or y, also across a boundary, so that hops that differ by direction stay uniform.
    A `cylinder` closes in y, and a `periodic` lattice in x. A closed direction of two sites has its bond both ways.
    """
    length, width = checks.integer("length", length, least=1), checks.integer("width", width, least=1)
    pairs = []
    for site in range(length * width):
        x, y = divmod(site, width)
        if y + 1 < width or (cylinder and width > 1):
            pairs.append((site, x * width + (y + 1) % width))
        if x + 1 < length or (periodic and length > 1):
            pairs.append((site, (x + 1) % length * width + y))
    return pairs
