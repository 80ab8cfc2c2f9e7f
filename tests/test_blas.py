"""The limit on the threads of linear algebra."""

import subprocess
import sys

import pytest

LATE_LIBRARY = """
import sys, numpy, threadpoolctl
from netsim.blas import one_blas_thread

def threads():
    return [each["num_threads"] for each in threadpoolctl.threadpool_info()]

with one_blas_thread():
    assert "scipy.linalg" not in sys.modules
import scipy.linalg
threadpoolctl.threadpool_limits(2)
with one_blas_thread():
    assert set(threads()) == {1}
assert set(threads()) == {2}
"""


@pytest.mark.slow
def test_it_reaches_a_library_that_is_loaded_later_and_ends_with_its_block():
    subprocess.run([sys.executable, "-c", LATE_LIBRARY], check=True)
