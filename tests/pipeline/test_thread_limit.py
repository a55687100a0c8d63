"""The limit on threads reaches a BLAS that is loaded during the run, and ends with the run."""

import os
import subprocess
import sys

PROGRAM = """
import os, numpy
from threadpoolctl import threadpool_info
from fairpd_cli.pipeline.threads import thread_limit

def counts():
    return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}

usual = counts()
with thread_limit(1):
    import scipy.linalg
    assert counts() == {1}
assert counts() == usual and "OPENBLAS_NUM_THREADS" not in os.environ
"""


def test_a_late_blas_is_limited_and_then_freed():
    environment = {name: value for name, value in os.environ.items() if not name.endswith("_THREADS")}
    subprocess.run([sys.executable, "-c", PROGRAM], env=environment, check=True)
