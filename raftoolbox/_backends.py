"""Facts about the numerical back ends: the MOSEK licence and the BLAS thread pool."""

from __future__ import annotations

import functools
from contextlib import AbstractContextManager

from threadpoolctl import ThreadpoolController


@functools.cache
def mosek_licensed() -> bool:
    """Whether MOSEK is installed and grants a licence.

    CVXPY and PICOS both choose an installed MOSEK even when it has no licence, and then raise.
    """
    try:
        import mosek

        with mosek.Env() as environment:
            environment.checkoutlicense(mosek.feature.pts)
    except Exception:  # a missing package, a missing licence and a broken install all mean "no"
        return False
    return True


@functools.cache
def _controller() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (SciPy brings a BLAS of its own, which must be loaded first)

    return ThreadpoolController()


def one_thread() -> AbstractContextManager[object]:
    """Keep BLAS to one thread: loops over small matrices run several times slower with more."""
    return _controller().limit(limits=1, user_api="blas")
