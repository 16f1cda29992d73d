import _thread
import gc
import os
import shutil
import subprocess
import sys
import threading
from pathlib import Path

import numba
import numpy as np
import pytest

from nhtn.blocks import kernels
from nhtn.blocks.kernels import compiling, decompose, triples


@pytest.fixture
def uncached(monkeypatch):
    monkeypatch.setattr(compiling, "KernelCache", lambda function: numba.core.caching.NullCache())


def test_a_kernel_passes_on_what_another_has_raised(uncached):
    outer = compiling.kernel(lambda table, counts, cycles: len(decompose.new_leg(table, counts, cycles)[0]))
    table, cycles = np.zeros((1, 4), np.int64), np.zeros((0, 4), np.int64)
    assert outer(table, np.array([3]), cycles) == 3
    with pytest.raises(MemoryError):
        outer(table, np.array([2**55]), cycles)


def copy_kernels(folder):
    return shutil.copytree(Path(kernels.__file__).parent, folder / "kernels", ignore=shutil.ignore_patterns("__py*"))


def run_copy(folder, **environment):
    """A kernel that calls one in another file."""
    code = "import numpy as np, kernels.triples as k; z = np.zeros(1, int); "
    code += "print(k.block_table(z, z, z, np.zeros((0, 4), int))[0][0, 0, k.WIDTH])"
    variables = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    variables |= {"HOME": str(folder / "home"), "XDG_CACHE_HOME": str(folder / "home")} | environment
    return subprocess.run([sys.executable, "-c", code], cwd=folder, env=variables, capture_output=True, text=True)


@pytest.mark.parametrize("is_collecting", [True, False])
def test_compiling_rests_the_garbage_collector_and_leaves_it_as_it_was(is_collecting, uncached):
    (gc.enable if is_collecting else gc.disable)()
    try:
        meanwhile = []

        @numba.extending.overload(spy := lambda: None)
        def while_typing():
            meanwhile.append(gc.isenabled())
            return lambda: 1

        assert compiling.kernel(lambda x: x + spy())(1) == 2
        assert set(meanwhile) == {False}
        assert gc.isenabled() == is_collecting
        with pytest.raises(compiling.CompilationError):
            compiling.kernel(lambda x: x.missing)(1)
        assert gc.isenabled() == is_collecting
    finally:
        gc.enable()


def test_an_edit_of_one_kernel_recompiles_its_callers_and_says_so(tmp_path):
    copy = copy_kernels(tmp_path)
    first, again = run_copy(tmp_path), run_copy(tmp_path)
    (copy / "charges.py").write_text(
        (copy / "charges.py").read_text().replace("counts[label] += 1", "counts[label] += 7")
    )
    edited = run_copy(tmp_path)
    assert [run.stdout for run in (first, again, edited)] == ["1\n", "1\n", "7\n"]
    assert [run.stderr.count("compiling") for run in (first, again, edited)] == [1, 0, 1]


def test_a_cached_kernel_brings_back_one_that_it_calls(tmp_path):
    copy_kernels(tmp_path)
    assert run_copy(tmp_path, NUMBA_CACHE_DIR=str(tmp_path / "named")).stdout == "1\n"
    assert [path.unlink() for path in tmp_path.glob("named/*/charges.classify*")]
    again = run_copy(tmp_path, NUMBA_CACHE_DIR=str(tmp_path / "named"))
    assert (again.stdout, again.stderr.count("compiling")) == ("1\n", 1)


def test_an_index_that_points_to_the_code_of_another_signature_is_repaired(tmp_path):
    """That is what two processes leave behind if both take the next free number."""
    copy_kernels(tmp_path)
    source = "from kernels.compiling import kernel\n@kernel\ndef twice(x): return 2 * x\nprint(twice(2), twice(0.75))"
    (script := tmp_path / "script.py").write_text(source)
    options = {"env": os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "named")}, "capture_output": True, "text": True}
    subprocess.run([sys.executable, script], **options)
    shutil.copy(*sorted(tmp_path.glob("named/*/script.twice*.nbc")))
    runs = [subprocess.run([sys.executable, script], **options) for _ in range(2)]
    assert [(run.stdout, run.stderr.count("compiling")) for run in runs] == [("4 1.5\n", 1), ("4 1.5\n", 0)]


@pytest.mark.parametrize("has_home", [True, False])
def test_no_compiled_code_is_left_in_the_package(has_home, tmp_path):
    copy = copy_kernels(tmp_path)
    if not has_home:
        (tmp_path / "home").touch()
    run = run_copy(tmp_path)
    assert (run.stdout, "every process compiles" in run.stderr) == ("1\n", not has_home)
    assert not list(copy.rglob("*.nb?"))
    assert any(tmp_path.glob("home/**/nhtn/*/*.nbi")) == has_home


def test_the_callers_own_cache_folder_is_left_as_it_was():
    assert os.environ.get("NUMBA_CACHE_DIR", "") == numba.config.CACHE_DIR


def test_an_interrupt_during_a_kernel_arrives_as_one():
    """Nearly all of this loop's time is spent in a kernel that returns arrays."""
    arguments = np.arange(1000), np.arange(1), -np.arange(1000), np.zeros((0, 4), int)
    triples.block_table(*arguments)
    for _ in range(5):
        timer = threading.Timer(0.02, _thread.interrupt_main)
        with pytest.raises(KeyboardInterrupt):
            timer.start()
            for _ in range(100_000):
                triples.block_table(*arguments)
