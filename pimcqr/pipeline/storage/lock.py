"""Lets one command at a time write to a run folder."""

import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress

from filelock import FileLock, Timeout

from pimcqr.errors import PimcqrError, RunError
from pimcqr.pipeline.storage.store import Store

_LOCK = ".lock"
_RENEWAL_SECONDS = 2.0
_ABANDONED_SECONDS = 30.0


def exclusive(store: Store) -> AbstractContextManager[None]:
    return _file_lock(store) if store.is_local else _lease(store)


@contextmanager
def _file_lock(store: Store) -> Iterator[None]:
    """The system releases it when its holder dies, however that happens."""
    with store.explained("write", _LOCK):
        store.filesystem.create_dir(store.root)
        lock = FileLock(store.path(_LOCK))
        try:
            lock.acquire(timeout=1)
        except Timeout:
            raise _in_use(store) from None
    try:
        yield
    finally:
        lock.release()


@contextmanager
def _lease(store: Store) -> Iterator[None]:
    """Object stores have no locks. Each command announces itself before looking for others, so two never go on."""
    own, released = f"{_LOCK}-{uuid.uuid4().hex}", threading.Event()

    def renew() -> None:
        while not released.wait(_RENEWAL_SECONDS):
            with suppress(PimcqrError):
                store.write(own, uuid.uuid4().bytes)

    store.write(own, b"")
    renewer = threading.Thread(target=renew, daemon=True)
    renewer.start()
    try:
        for other in store.names():
            if other.startswith(_LOCK) and other != own:
                _outwait(store, other)
        yield
    finally:
        released.set()
        renewer.join()
        with suppress(PimcqrError):
            store.remove(own)


def _outwait(store: Store, lease: str) -> None:
    """Watches for a renewal rather than comparing times, since clocks differ between machines."""
    first, deadline = store.info(lease).mtime_ns, time.monotonic() + _ABANDONED_SECONDS
    while time.monotonic() < deadline and (latest := store.info(lease).mtime_ns) is not None:
        if latest != first:
            raise _in_use(store)
        time.sleep(0.5)
    store.remove(lease)


def _in_use(store: Store) -> RunError:
    return RunError(f"{store.label}: another pimcqr command is working in it. Wait for that, or give another --out.")
