"""nhtn beside block2, dmrgpy, TeNPy and stock quimb: time, error and peak memory, on one thread each.

    python benchmarks/peers.py [--cap SECONDS] [--peers PYTHON] [--skip WORD ...] [CHAIN ...]

On first use the peers are installed from PyPI into their own environment, `.venv-peers`.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

HERE = Path(__file__).resolve().parent
ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"], "1")
PACKAGES = ["block2", "dmrgpy", "physics-tenpy", "mqt.yaqs"]
PEERS = ["block2", "dmrgpy"]
TWINS = ["block2, Hermitian twin", "TeNPy, Hermitian twin"]
ENERGY = "ground_state, energy only"
JOBS = {
    "ssh-25": ["ground_state", "hvmps", "gvmps", *PEERS, *TWINS, "stock quimb, companion"],
    "ssh-25-U2": ["ground_state", *PEERS, *TWINS],
    "ssh-100": [ENERGY, *PEERS, *TWINS],
    "hatano-nelson-60": [ENERGY, *PEERS, *TWINS],
    "pt-xx-30": [ENERGY, *PEERS],
    "lossy-skin-40": [ENERGY, *PEERS],
    "xxz-40": [ENERGY, *PEERS],
}


def peers_python():
    folder = HERE.parent / ".venv-peers"
    python, ready = folder / "bin" / "python", folder / "ready"
    if not ready.exists():
        venv.create(folder, with_pip=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", *PACKAGES], check=True)
        ready.touch()
    return python


def measure(python, script, arguments, cap):
    """The figures that the script prints, or the reason why there are none."""
    command = [python, HERE / script, *arguments]
    with tempfile.TemporaryDirectory() as scratch:
        environment = os.environ | ONE_THREAD | {"TMPDIR": scratch}
        try:
            done = subprocess.run(command, env=environment, cwd=scratch, capture_output=True, text=True, timeout=cap)
        except subprocess.TimeoutExpired:
            return f"no answer in {cap:g} s"
    if done.returncode:
        return f"failed: {(done.stderr.strip().splitlines() or [done.returncode])[-1]}"[:100]
    return json.loads(done.stdout)


def cells(row):
    """The seconds, the error and the note of what `measure` returned, as cells of a table."""
    return f"| | {row}" if isinstance(row, str) else f"{row['seconds']:.1f} | {row['error']:.0e} | {row['note']}"


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("chains", nargs="*", default=list(JOBS), help=", ".join(JOBS))
    parser.add_argument("--cap", type=float, default=120, help="seconds allowed for each solve")
    parser.add_argument("--peers", help="a Python that has the peers installed")
    parser.add_argument("--skip", nargs="*", default=[], help="leave out solvers whose names have these words")
    options = parser.parse_args()
    other = options.peers or peers_python()
    print("| Chain | Solver | Seconds | ÷ block2 | Error | Peak MB | Note |\n|---|---|--:|--:|--:|--:|---|")
    for chain in options.chains:
        rows = {}
        for name in JOBS[chain]:
            if not any(word in name for word in options.skip):
                python = other if name in PEERS + TWINS else sys.executable
                rows[name] = measure(python, "contenders.py", [name, chain], options.cap)
                # A short run is repeated and the better one kept, since other load only ever adds time.
                if isinstance(first := rows[name], dict) and first["seconds"] < 6:
                    again = measure(python, "contenders.py", [name, chain], options.cap)
                    rows[name] = again if isinstance(again, dict) and again["seconds"] < first["seconds"] else first
        for name, row in rows.items():
            if isinstance(row, str):
                print(f"| {chain} | {name} | | | | | {row} |", flush=True)
                continue
            ratio = f"{row['seconds'] / rows['block2']['seconds']:.2f}" if isinstance(rows.get("block2"), dict) else ""
            error = "" if "η" in row["note"] else f"{row['error']:.0e}"
            columns = chain, name, f"{row['seconds']:.1f}", ratio, error, f"{row['megabytes']:.0f}", row["note"]
            print(f"| {' | '.join(columns)} |", flush=True)


if __name__ == "__main__":
    main()
