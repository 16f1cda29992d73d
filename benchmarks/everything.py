"""Every table of docs/performance.md, one after the other, in about 20 minutes.

python benchmarks/everything.py [PYTHON WITH THE PEERS]
"""

import subprocess
import sys

from peers import HERE, peers_python

if __name__ == "__main__":
    other = sys.argv[1] if sys.argv[1:] else peers_python()
    jobs = {
        "peers": ["--cap", "20", "--peers", other],
        "ladder": [other],
        "steady_states": [],
        "quenches": [other],
        "spectra": [other],
        "drives": [other],
        "scaling": [],
    }
    for name, arguments in jobs.items():
        print(f"\n{name}\n", flush=True)
        subprocess.run([sys.executable, HERE / f"{name}.py", *arguments], check=True)
