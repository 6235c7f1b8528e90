"""A Ray of pimcqr's own, which stays on this machine and contacts nobody."""

import os
import secrets
import shutil
import site
import sys
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from pimcqr.errors import RunError

FIXED = "pimcqr_fixed_size"  # a resource that tells whoever joins this Ray that it will never grow

_HOMES = ("HOME", "USERPROFILE")  # Windows reads the second
_LONGEST_TEMP_PATH = 35  # Ray's socket paths add about 70 bytes, and may have 107


@contextmanager
def private_ray(verbose: bool, uses_torch: bool) -> Iterator[None]:
    """With `uses_torch`, torch counts the GPUs. Otherwise Ray does, which spares a run on CPUs the import."""
    home = Path(tempfile.mkdtemp(prefix="pq", dir=short_temp_folder(sys.platform)))
    with ExitStack() as stack:
        if not verbose:
            stack.callback(shutil.rmtree, home, ignore_errors=True)
        # A token of its own, so that Ray neither reads the user's nor announces a new one.
        stack.enter_context(environment(isolation(sys.platform) | {"RAY_AUTH_TOKEN": secrets.token_hex(32)}))
        import ray

        stack.enter_context(_settings_read_anew())
        stack.callback(ray.shutdown)
        # Only Ray's own services get the private home. Workers need the user's, where clouds keep credentials.
        for_workers = {"env_vars": dict.fromkeys(_HOMES, str(Path.home()))}
        with environment(private_home(home)), _start_explained():
            ray.init(
                address="local",
                num_gpus=_usable_gpus() if uses_torch else None,
                resources={FIXED: 1},
                runtime_env=for_workers,
                include_dashboard=False,
                log_to_driver=verbose,
                configure_logging=verbose,
                _temp_dir=str(home),
            )
        yield


def _usable_gpus() -> int:
    import torch

    return torch.cuda.device_count()


@contextmanager
def _start_explained() -> Iterator[None]:
    try:
        yield
    except Exception as error:  # Ray raises the bare class when its services are slow to start
        raise RunError(
            f"Ray did not start on this machine, which may be too busy ({str(error).strip()[:300]}). "
            "Run the command again. With PIMCQR_RAY_LOGS=1 it shows Ray's own logs."
        ) from error


def isolation(platform: str) -> dict[str, str]:
    """Variables that keep Ray on this machine, and would break a real cluster."""
    loopback = {"linux": "lo", "darwin": "lo0"}.get(platform)  # on Windows it has no fixed name
    return {
        "RAY_USAGE_STATS_ENABLED": "0",
        "RAY_USAGE_STATS_REPORT_URL": "disabled",
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
        "RAY_TRAIN_ENABLE_PREEMPTION_WATCHER": "0",
    } | (dict.fromkeys(("GLOO_SOCKET_IFNAME", "NCCL_SOCKET_IFNAME"), loopback) if loopback else {})


def short_temp_folder(platform: str) -> str:
    """On Windows, Ray's sockets are not files, so any length will do."""
    usual = tempfile.gettempdir()
    return usual if platform == "win32" or len(os.fsencode(f"{usual}/pq12345678")) <= _LONGEST_TEMP_PATH else "/tmp"


def private_home(home: Path) -> dict[str, str]:
    """Variables that give Ray's processes a home of their own, but still the user's packages."""
    # Without this file, a Ray head asks the cloud metadata addresses where it is.
    (home / "ray_bootstrap_config.yaml").write_text("{}\n")
    return dict.fromkeys(_HOMES, str(home)) | {"PYTHONUSERBASE": site.getuserbase()}


@contextmanager
def environment(variables: Mapping[str, str]) -> Iterator[None]:
    before = {name: os.environ.get(name) for name in variables}
    os.environ.update(variables)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value


@contextmanager
def _settings_read_anew() -> Iterator[None]:
    """A process that has used Ray before still holds its token, and its choice of interface.

    No public call clears them. A job never comes here, and a Ray that keeps them elsewhere is left as it is.
    """
    constants, core = sys.modules.get("ray._private.ray_constants"), sys.modules.get("ray._raylet")
    with ExitStack() as stack:
        if constants is not None and hasattr(constants, "ENABLE_RAY_CLUSTER"):
            stack.callback(setattr, constants, "ENABLE_RAY_CLUSTER", constants.ENABLE_RAY_CLUSTER)
            vars(constants)["ENABLE_RAY_CLUSTER"] = False
        with suppress(AttributeError):
            forget_token = core.AuthenticationTokenLoader.instance().reset_cache  # type: ignore[union-attr]
            forget_token()
            stack.callback(forget_token)
        yield
