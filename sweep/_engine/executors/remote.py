"""Calls that pass through a scheduler as bytes, and the check that a worker is fit to run them."""

import logging
import os
import pickle
from collections.abc import Callable
from typing import Any

import cloudpickle
from distributed import Client, KilledWorker, Security

from sweep._errors import RunError, StudyError

PATIENCE = 3.0
"""Seconds after which the user is told that there is no worker yet."""

log = logging.getLogger("sweep")


def required_tls() -> Security | None:
    """Dask's TLS settings if they require encryption. A cluster that we start uses TLS only if given them."""
    security: Any = Security()
    if not security.require_encryption:
        return None
    for role in ("scheduler", "worker", "client"):
        files = security.get_tls_config_for_role(role)
        if not (files["ca_file"] and files["cert"]):
            raise StudyError(f"Dask requires encryption: set distributed.comm.tls.ca-file and .{role}.cert")
        for key in ("ca_file", "cert", "key"):
            if files[key] and not os.path.isfile(files[key]):
                raise StudyError(f"Dask's TLS settings name {files[key]}, which is not a file")
    # Without a key, dask-jobqueue would tell its workers that the key is in a file named None.
    security.tls_worker_key = security.tls_worker_key or security.tls_worker_cert
    return security


def sealed(function: Callable[..., Any], *arguments: Any) -> Callable[[], Any]:
    """The call as a function that needs only the standard library to arrive.

    A scheduler unpickles every task, and a worker that cannot unpickle one drops its connection. Sealed,
    a task needs no basket-sweep on the scheduler, and on a worker that lacks it, it raises an `ImportError`.
    """
    payload = cloudpickle.dumps((function, arguments))

    def call() -> Any:  # a nested function is sent by value
        function, arguments = pickle.loads(payload)
        return function(*arguments)

    return call


def unfit(error: BaseException) -> str | None:
    """What is wrong with a worker on which a sealed call raised this, if the call could not be unpacked."""
    if not isinstance(error, ImportError):
        return None
    if error.name in ("sweep", "pricing", "store"):
        return "does not have basket-sweep installed"
    return f"cannot run this version of basket-sweep ({error}): install the same everywhere"


def check_workers(client: Client, fault: Callable[[], str | None]) -> None:
    """Refuse the workers for which `fault` gives a reason. Later ones check themselves.

    With none there yet, wait for the first, so that no store is given up for a cluster that cannot work.
    """
    answers = client.run(sealed(fault), on_error="return")
    # A worker that has just left is no mistake.
    answers = {
        f"the worker {at}": answer for at, answer in answers.items() if not isinstance(answer, OSError)
    }
    for worker, answer in (answers or {"the first worker": _ask_the_first(client, fault)}).items():
        if isinstance(answer, BaseException):
            answer = unfit(answer) or f"cannot run this version of basket-sweep: {answer!r}"
        if answer:
            raise StudyError(f"{worker} {answer}")


def _ask_the_first(client: Client, fault: Callable[[], str | None]) -> Any:
    """As a task, which is what makes an adaptive cluster start a worker."""
    future = client.submit(sealed(fault), pure=False)
    try:
        try:
            return future.result(timeout=PATIENCE)
        except TimeoutError:
            log.info("Waiting for the first worker; nothing is changed until it has been checked")
        return future.result()
    except KilledWorker:
        return "died as soon as it was given work: see its log"
    except Exception as error:
        if future.status != "error":
            raise RunError("the connection to the scheduler is lost") from None
        return error
    finally:
        future.release()
