"""States and Hamiltonians as trees of plain arrays. docs/files.md describes the layout."""

import json
from collections.abc import Sequence

import numpy as np

from ..blocks import BlockArray, Leg, unpack
from ..blocks import pack as pack_charges
from ..networks.state import State
from ..operators import Chain, Operator, Site
from ..operators.checks import real_if_possible
from ..operators.hamiltonian import Hamiltonian
from ..operators.mpo import Mpo
from ..operators.sector import Sector
from ..operators.terms import Factor
from .container import Tree, listed, numbered


def encode_arrays(arrays: Sequence[np.ndarray]) -> Tree:
    """Many arrays of one rank as two, since HDF5 is slow with many small ones."""
    data = np.concatenate([np.zeros(0, int), *(array.ravel() for array in arrays)])
    return {"data": data, "shapes": np.array([array.shape for array in arrays], int)}


def decode_arrays(tree: Tree) -> list[np.ndarray]:
    ends = np.cumsum([0, *map(np.prod, tree["shapes"])])
    return [tree["data"][a:b].reshape(shape) for a, b, shape in zip(ends, ends[1:], tree["shapes"])]


def encode_state(state: State, sector: Sector) -> Tree:
    bonds = [unpack(tensor.legs[0].charges, sector.vectors[0].shape[1]) for tensor in state.tensors]
    return {
        "centre": state.centre,
        "bonds": encode_arrays(bonds),
        "blocks": encode_arrays([t.data for t in state.tensors]),
    }


def decode_state(tree: Tree, sector: Sector) -> State:
    bonds = [*(Leg(pack_charges(bond)) for bond in decode_arrays(tree["bonds"])), Leg([sector.total])]
    tensors = []
    for data, left, local, right in zip(
        decode_arrays(tree["blocks"]), bonds[:-1], sector.local, bonds[1:], strict=True
    ):
        empty = BlockArray.zeros((left, Leg(local), right.dual()))
        # The kernels trust the layout, so it is checked here.
        if data.shape != empty.data.shape or np.count_nonzero(np.diff(left.charges)) >= len(set(left.charges)):
            raise ValueError("a state's blocks do not match its bonds")
        tensors.append(empty.with_data(real_if_possible(data.astype(complex))))
    return State(tensors, tree["centre"])


def encode_hamiltonian(hamiltonian: Hamiltonian) -> Tree:
    kinds = list(dict.fromkeys(hamiltonian.chain.sites))
    return {
        "site_kinds": numbered(map(_encode_site, kinds)),
        "sites": np.array([kinds.index(site) for site in hamiltonian.chain.sites]),
        "charge": hamiltonian.sector.charge and np.array(hamiltonian.sector.charge),
        "mpo": {**encode_arrays(hamiltonian.mpo.arrays), "constant": hamiltonian.mpo.constant},
        "terms": hamiltonian.operator and _encode_terms(hamiltonian.operator),
    }


def decode_hamiltonian(tree: Tree) -> Hamiltonian:
    kinds = [_decode_site(kind) for kind in listed(tree["site_kinds"])]
    chain = Chain([kinds[number] for number in tree["sites"]])
    operator = _decode_terms(tree["terms"], chain) if "terms" in tree else None
    mpo = Mpo(decode_arrays(tree["mpo"]), tree["mpo"]["constant"])
    return Hamiltonian(mpo, chain, Sector(chain.sites, tree.get("charge")), operator)


def _encode_site(site: Site) -> Tree:
    operators = {**encode_arrays(list(site.operators.values())), "names": json.dumps(list(site.operators))}
    return {"label": repr(site), "charges": site.charges, "parity": site.parity, "operators": operators}


def _decode_site(tree: Tree) -> Site:
    operators = dict(zip(json.loads(tree["operators"]["names"]), decode_arrays(tree["operators"]), strict=True))
    site = Site(len(tree["parity"]), tree.get("charges"), operators, tree["parity"])
    site._label = tree["label"]
    return site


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
