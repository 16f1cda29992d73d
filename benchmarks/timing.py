"""One timed job in a process of its own, for `peers.measure`."""

import gc
import json
import os
import resource
import time


def report(prepare):
    """`prepare` does what is not timed, and returns the job. That returns its error and a remark."""
    # The peers print from compiled code, so the result leaves by a copy of the real stdout.
    results = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)
    job = prepare()
    # Otherwise the job would pay for one pass over all that the imports have made.
    gc.collect()
    began = time.perf_counter()
    error, remark = job()
    seconds, peak = time.perf_counter() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    figures = {"seconds": seconds, "error": float(error), "megabytes": peak, "note": remark}
    print(json.dumps(figures), file=results, flush=True)
