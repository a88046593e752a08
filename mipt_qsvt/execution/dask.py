"""A Dask cluster as an executor."""

import warnings
from collections.abc import Iterator
from concurrent.futures import CancelledError, Executor
from contextlib import contextmanager
from typing import Any

from mipt_qsvt import __version__
from mipt_qsvt.errors import InputError, brief

_CONNECT_SECONDS = 15


@contextmanager
def cluster(address: str) -> Iterator[Executor]:
    """A scheduler's workers. It reruns the steps of one that dies."""
    try:
        import distributed
    except ImportError:
        raise InputError("a scheduler needs Dask: pip install 'mipt-qsvt[dask]'") from None
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {brief(error)}") from None
    with client:
        _check_versions(client.get_versions(packages=["mipt_qsvt"]))
        if not (threads := sum(client.nthreads().values())):
            warnings.warn(f"the scheduler at {address} has no workers yet; waiting", stacklevel=4)
        remote: Any = client.get_executor(pure=False)
        # Enough queued work for an adaptive cluster to see a reason to grow.
        remote.width = max(4, threads)
        try:
            yield remote
        except (distributed.KilledWorker, CancelledError) as error:
            raise OSError(f"the cluster lost a step: {brief(error)}") from None
        finally:
            remote.shutdown(wait=False)


def _check_versions(versions: dict[str, Any]) -> None:
    """Dask compares only its own packages. Its scheduler unpickles each step, so it needs ours."""
    workers = {f"worker {address}": about for address, about in versions["workers"].items()}
    for name, about in {"scheduler": versions["scheduler"], **workers}.items():
        if (theirs := about["packages"].get("mipt_qsvt")) != __version__:
            raise InputError(
                f"the Dask {name} has {f'version {theirs} of' if theirs else 'no'} mipt-qsvt; "
                f"install {__version__} there"
            )
