"""Joins the Ray that is there, or starts a private one that contacts nobody."""

import logging
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from pimcqr.errors import InputError, RunError
from pimcqr.pipeline.cluster.private import environment, private_ray

_QUIET = {
    "RAY_DATA_LOG_LEVEL": "CRITICAL",
    "RAY_DATA_DISABLE_PROGRESS_BARS": "1",
    "TORCH_CPP_LOG_LEVEL": "ERROR",
    "RAY_TRAIN_ENABLE_STATE_ACTOR_RECONCILIATION": "0",
    "RAY_TRAIN_HEALTH_CHECK_INTERVAL_S": "0.2",
    "TUNE_DISABLE_AUTO_CALLBACK_LOGGERS": "1",
}


def in_job() -> bool:
    return "RAY_JOB_CONFIG_JSON_ENV_VAR" in os.environ


@contextmanager
def ray_session(uses_torch: bool = True) -> Iterator[None]:
    """Leaves the process as it found it. A Ray that the caller started is used, and left running."""
    with ExitStack() as stack:
        verbose = bool(os.environ.get("PIMCQR_RAY_LOGS"))
        if not verbose:
            stack.enter_context(environment({k: v for k, v in _QUIET.items() if k not in os.environ}))
            stack.enter_context(warnings.catch_warnings())
            warnings.filterwarnings("ignore", module=r"ray\b")
            stack.enter_context(_silenced_loggers())
        stack.enter_context(_signal_handlers_kept())
        # Tune would otherwise answer Ctrl-C by returning as if the search were over.
        stack.enter_context(environment({"TUNE_DISABLE_SIGINT_HANDLER": "1"}))
        if "ray" not in sys.modules or not sys.modules["ray"].is_initialized():
            joining = in_job() or os.environ.get("RAY_ADDRESS", "") not in ("", "local")
            stack.enter_context(_joined(verbose) if joining else private_ray(verbose, uses_torch))
        yield


@contextmanager
def _joined(verbose: bool) -> Iterator[None]:
    if os.environ.get("RAY_ADDRESS", "").startswith(("ray://", "http://", "https://")):
        raise InputError(
            f"RAY_ADDRESS={os.environ['RAY_ADDRESS']}: is an address for use from outside the cluster. Send the run "
            "there with `ray job submit`, or on one of its nodes set RAY_ADDRESS=auto."
        )
    import ray

    try:
        ray.init(address=os.environ.get("RAY_ADDRESS") or "auto", log_to_driver=verbose, configure_logging=verbose)
    except (OSError, ValueError, ray.exceptions.RayError) as error:
        raise RunError(
            f"Cannot join the Ray cluster at RAY_ADDRESS={os.environ.get('RAY_ADDRESS')} ({error}). "
            "Check the address and the token, or unset RAY_ADDRESS to run on this machine."
        ) from None
    try:
        yield
    finally:
        ray.shutdown()


@contextmanager
def _silenced_loggers() -> Iterator[None]:
    """Ray's libraries reset their loggers as they are imported, so their records are put below every level instead."""
    make = logging.getLogRecordFactory()

    def demoted(name: str | None, level: int, *others: Any, **named: Any) -> logging.LogRecord:
        return make(name, -1 if str(name).partition(".")[0] in ("ray", "optuna") else level, *others, **named)

    logging.setLogRecordFactory(demoted)
    try:
        yield
    finally:
        logging.setLogRecordFactory(make)


@contextmanager
def _signal_handlers_kept() -> Iterator[None]:
    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        if threading.current_thread() is threading.main_thread():
            for number, handler in handlers.items():
                signal.signal(number, handler)


@contextmanager
def interruptible() -> Iterator[None]:
    """Ray Train answers Ctrl-C by exiting with status 0, and keeps its handler afterwards. This undoes both."""
    with _signal_handlers_kept():
        try:
            yield
        except SystemExit:
            raise KeyboardInterrupt from None
