"""States and Hamiltonians as trees of plain arrays. docs/files.md describes the layout."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..blocks import BlockArray
from ..networks.state import State
from ..operators import Chain, Operator, Site
from ..operators.checks import real_if_possible
from ..operators.hamiltonian import Hamiltonian
from ..operators.mpo import Mpo
from ..operators.sector import Sector
from ..operators.sites import built_in
from ..operators.terms import Factor
from ..transforms import Lindbladian
from ..transforms.liouville import Liouvillian
from ..transforms.two_sided import TwoSided
from .container import Tree, listed, numbered


def encode_arrays(arrays: Sequence[np.ndarray]) -> Tree:
    """Pack many arrays of one rank into their data and their shapes, since HDF5 is slow with many small ones."""
    data = np.concatenate([np.zeros(0, int), *(array.ravel() for array in arrays)])
    return {"data": data, "shapes": np.array([array.shape for array in arrays], int)}


def decode_arrays(tree: Tree) -> list[np.ndarray]:
    ends = np.cumsum([0, *map(np.prod, tree["shapes"])])
    return [tree["data"][a:b].reshape(shape) for a, b, shape in zip(ends, ends[1:], tree["shapes"])]


def encode_table(columns: dict[str, list[Any]]) -> Tree:
    arrays = {name: np.array(column) for name, column in columns.items()}
    return {name: array.astype("S") if array.dtype.kind == "U" else array for name, array in arrays.items()}


def decode_table(tree: Tree) -> dict[str, list[Any]]:
    return {name: (array.astype(str) if array.dtype.kind == "S" else array).tolist() for name, array in tree.items()}


def encode_tree(tree: Any) -> Any:
    """Turn the states in nested dicts into arrays.

    A dict's entry "sector" is that of all the states inside it, and its entry "total" is their charge.
    """
    if isinstance(tree, dict):
        return {name: encode_tree(entry) for name, entry in tree.items()}
    if isinstance(tree, Sector):
        return encode_sector(tree)
    return encode_state(tree) if isinstance(tree, State) else tree


def decode_tree(tree: Any, sector: Sector) -> Any:
    if not isinstance(tree, dict):
        return tree
    if "blocks" in tree:
        return decode_state(tree, sector)
    if sector.charge is None and tree.get("sector"):
        sector = decode_sector(tree["sector"], sector.sites)
    if "total" in tree:
        sector = sector.with_total(int(sector.group.pack(tree["total"])))
    return {name: sector if name == "sector" else decode_tree(entry, sector) for name, entry in tree.items()}


def encode_state(state: State) -> Tree:
    bonds = [tensor.group.unpack(tensor.legs[0].charges) for tensor in state.tensors]
    return {
        "centre": state.centre,
        "bonds": encode_arrays(bonds),
        "blocks": encode_arrays([t.data for t in state.tensors]),
    }


def decode_state(tree: Tree, sector: Sector) -> State:
    bonds = [*map(sector.leg, decode_arrays(tree["bonds"])), sector.leg([sector.total])]
    tensors = []
    for data, left, local, right in zip(decode_arrays(tree["blocks"]), bonds[:-1], sector.legs, bonds[1:], strict=True):
        empty = BlockArray.zeros((left, local, right.dual()))
        # The kernels trust the layout, so it is checked here.
        if data.shape != empty.data.shape or np.count_nonzero(np.diff(left.charges)) >= len(set(left.charges)):
            raise ValueError("a state's blocks do not match its bonds")
        tensors.append(empty.with_data(real_if_possible(data.astype(complex))))
    return State(tensors, tree["centre"])


def encode_sector(sector: Sector) -> Tree:
    named = json.dumps(sector.label) if sector.symmetry.names else None
    return {"charge": sector.charge and np.array(sector.charge), "named_charge": named}


def decode_sector(tree: Tree, sites: Sequence[Site]) -> Sector:
    return Sector(sites, json.loads(tree["named_charge"]) if "named_charge" in tree else tree.get("charge"))


def encode_problem(hamiltonian: Hamiltonian) -> Tree:
    """Return the tree of a Hamiltonian. A Lindbladian is kept as its H and jumps, since its MPO can be huge."""
    tree = {"hamiltonian": _encode_hamiltonian(hamiltonian)}
    if isinstance(hamiltonian, Liouvillian):
        L = hamiltonian.generator
        H, factors = (L.hamiltonian, np.array(L.factors)) if isinstance(L, TwoSided) else (Hamiltonian.of(L.H), None)
        tree["lindbladian"] = {
            "H": _encode_hamiltonian(H),
            "jumps": numbered(map(_encode_terms, L.jumps)),
            "factors": factors,
        }
    return tree


def decode_problem(tree: Tree) -> Hamiltonian:
    if "lindbladian" not in tree:
        return _decode_hamiltonian(tree["hamiltonian"])
    parsed = _decode_hamiltonian(tree["lindbladian"]["H"])
    if "factors" in tree["lindbladian"]:
        generator = TwoSided(parsed, *tree["lindbladian"]["factors"].tolist())
        return Liouvillian(*_decode_space(tree["hamiltonian"]), None, generator=generator)
    if (H := parsed.operator) is None:
        raise ValueError("the Lindbladian lacks its terms")
    L = Lindbladian(H, [_decode_terms(jump, H.chain) for jump in listed(tree["lindbladian"]["jumps"])])
    return Liouvillian(*_decode_space(tree["hamiltonian"]), None, generator=L)


def _encode_hamiltonian(hamiltonian: Hamiltonian) -> Tree:
    kinds = list(dict.fromkeys(hamiltonian.chain.sites))
    mpo = None if isinstance(hamiltonian, Liouvillian) else hamiltonian.mpo
    return {
        "site_kinds": numbered(map(_encode_site, kinds)),
        "sites": np.array([kinds.index(site) for site in hamiltonian.chain.sites]),
        **encode_sector(hamiltonian.sector),
        "mpo": mpo and {**encode_arrays(mpo.arrays), "constant": mpo.constant},
        "terms": hamiltonian.operator and _encode_terms(hamiltonian.operator),
    }


def _decode_space(tree: Tree) -> tuple[Chain, Sector]:
    kinds = [_decode_site(kind) for kind in listed(tree["site_kinds"])]
    chain = Chain([kinds[number] for number in tree["sites"]])
    return chain, decode_sector(tree, chain.sites)


def _decode_hamiltonian(tree: Tree) -> Hamiltonian:
    chain, sector = _decode_space(tree)
    operator = _decode_terms(tree["terms"], chain) if "terms" in tree else None
    return Hamiltonian(chain, sector, operator, Mpo(decode_arrays(tree["mpo"]), tree["mpo"]["constant"]))


def _encode_site(site: Site) -> Tree:
    operators = {**encode_arrays(list(site.operators.values())), "names": json.dumps(list(site.operators))}
    named = {name: [site.named_charges[name].tolist(), site.moduli.get(name)] for name in site._declared}
    return {
        "named_charges": json.dumps(named),
        "label": repr(site),
        "charges": site.charges,
        "parity": site.parity,
        "operators": operators,
    }


def _decode_site(tree: Tree) -> Site:
    operators = dict(zip(json.loads(tree["operators"]["names"]), decode_arrays(tree["operators"]), strict=True))
    named = json.loads(tree.get("named_charges", "{}"))
    charges = {name: values for name, (values, _) in named.items()} or tree.get("charges")
    site = Site(
        len(tree["parity"]), charges, operators, tree["parity"], {name: n for name, (_, n) in named.items() if n}
    )
    site._label = tree["label"]
    # A built-in site has names for its charges that its content does not hold.
    return known if (known := built_in(tree["label"])) and known == site else site


def _encode_terms(operator: Operator) -> Tree:
    numbers: dict[Factor, int] = {}
    rows = [(at, numbers.setdefault(factor, len(numbers))) for term in operator._terms for at, factor in term]
    return {
        "coefficients": np.array(list(operator._terms.values()), complex),
        "lengths": np.array([len(term) for term in operator._terms], int),
        "factors": np.array(rows, int).reshape(-1, 2),
        "matrices": encode_arrays([factor.matrix for factor in numbers]),
        "odd": np.array([factor.odd for factor in numbers], bool),
    }


def _decode_terms(tree: Tree, chain: Chain) -> Operator:
    factors = [Factor(matrix, odd) for matrix, odd in zip(decode_arrays(tree["matrices"]), tree["odd"].tolist())]
    rows, ends = [(at, factors[number]) for at, number in tree["factors"].tolist()], np.cumsum([0, *tree["lengths"]])
    return Operator(
        chain, {tuple(rows[a:b]): weight for a, b, weight in zip(ends, ends[1:], tree["coefficients"].tolist())}
    )
