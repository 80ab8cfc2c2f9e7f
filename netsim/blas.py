"""Keeping linear algebra to one thread, as the number of threads would change a result's last bits."""

import sys
from contextlib import AbstractContextManager
from functools import lru_cache
from typing import cast

from threadpoolctl import ThreadpoolController


def one_blas_thread() -> AbstractContextManager[object]:
    """Within the `with` block, let every BLAS or OpenMP library that is loaded use one thread."""
    return cast(AbstractContextManager[object], _loaded_libraries(len(sys.modules)).limit(limits=1))


@lru_cache(maxsize=1)
def _loaded_libraries(imported_modules: int) -> ThreadpoolController:
    """Find the libraries. That takes longer than a small plan, so it is repeated only after further imports."""
    return ThreadpoolController()
