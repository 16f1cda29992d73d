import dataclasses
import functools
import pickle
import subprocess
import sys

import numpy as np
import pytest
import quimb.tensor as qtn
import scipy.sparse

import nhtn
from nhtn import models
from nhtn.scanning.labels import label


@dataclasses.dataclass
class Sample:
    disorder: object
    hidden: float = dataclasses.field(default=0.0, repr=False)


def alike_in_print():
    """Values that differ only where a repr does not look."""
    clean, long = models.hatano_nelson(8, 0.1), np.zeros(2000)
    n, bump = clean.chain.op("n"), np.eye(2000)[1000]
    return [
        *(clean + depth * n[4] for depth in (1, 5, 1 + 1e-12)),
        *((clean + depth * n[4]).to_mpo() for depth in (1, 5)),
        *(qtn.MPS_rand_state(4, 2, seed=seed) for seed in (0, 1)),
        *(long, long + bump, long.reshape(2, -1), np.array([0.1]), np.array([0.1 + 1e-12])),
        *(scipy.sparse.csr_array([[0, x]]) for x in (1.0, 2.0)),
        *(nhtn.Site(2, charges) for charges in ([0, 1], [1, 0])),
        *(nhtn.Chain([nhtn.Spin()] * 5 + [site]) for site in (nhtn.Fermion(), nhtn.Boson(1))),
        *({"field": x} for x in (long, long + bump)),
        *((1, x) for x in (long, long + bump)),
        *(Sample(long), Sample(long + bump), Sample(1, 1.0), Sample(1, 2.0)),
        *(functools.partial(models.ssh, t=t) for t in (1, 2)),
        *(models.ssh, models.xxz, n, clean.chain.op("c"), {"a", "b"}, 2**60, 2**60 + 1),
    ]


def test_values_are_told_apart_and_recognised_again():
    labels = [label(value) for value in alike_in_print()]
    assert len(set(labels)) == len(labels)
    assert [label(value) for value in alike_in_print()] == labels


def test_another_process_gives_the_same_labels():
    values = [value for value in alike_in_print() if not isinstance(value, Sample)]
    script = "import pickle, sys, nhtn; print(list(map(nhtn.scanning.labels.label, pickle.load(sys.stdin.buffer))))"
    printed = subprocess.run([sys.executable, "-c", script], input=pickle.dumps(values), capture_output=True).stdout
    assert printed.decode().strip() == str(list(map(label, values)))


def test_the_way_a_value_was_written_does_not_matter():
    n = nhtn.Chain(nhtn.Fermion(), 3).op("n")
    assert label(n[0] + 2 * n[1]) == label(2.0 * n[1] + n[0])
    assert label(np.eye(3, k=1)) == label(np.eye(3, k=-1, dtype=np.float32).T)


@pytest.mark.parametrize("value", [object(), lambda: 0, np.random.default_rng(0), (1, [object()])])
def test_a_store_refuses_a_value_without_identity(value, tmp_path):
    with pytest.raises(TypeError, match=r"axis 'model'.*no stable identity"):
        nhtn.scan(lambda model: {}, {"model": [value]}, tmp_path / "store")
    assert not (tmp_path / "store").exists()


def test_lindbladians_and_steady_states_go_by_content():
    H = nhtn.models.xxz(3, 1)
    up, down = H.chain.op("sp"), H.chain.op("sm")
    first, same, other = (nhtn.Lindbladian(H, [up[0], rate * down[2]]) for rate in (1, 1, 2))
    assert label(first) == label(same) == label(pickle.loads(pickle.dumps(first))) != label(other)
    assert label(nhtn.steady_state(first)) != label(nhtn.steady_state(other))


def test_a_solver_on_an_axis_keeps_the_label_that_released_stores_have():
    assert [label(x)[:15] for x in (nhtn.gvmps, nhtn.spectrum)] == ["sha256:6a6aa2c7", "sha256:0e0ca798"]
