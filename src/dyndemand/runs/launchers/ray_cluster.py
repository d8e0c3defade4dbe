"""Ray for a sweep. Hydra's launcher uses the cluster that it finds running."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any
from unittest.mock import patch

from hydra.core.utils import env_override
from omegaconf import DictConfig, OmegaConf

from dyndemand.errors import DyndemandError, require
from dyndemand.runs.imports import IMPORT

# Ray reads these as it is imported.
_ALWAYS = {"RAY_USAGE_STATS_ENABLED": "0", "RAY_DEDUP_LOGS": "0"}
# Despite its name, this holds on Linux too. Without it Ray finds its address from the route to
# 8.8.8.8 and listens on every interface, even when it is given 127.0.0.1.
_LOOPBACK = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}
_OBJECT_STORE_BYTES = 2**28  # it carries only configs


@contextmanager
def local_cluster(given: DictConfig, cores: int) -> Iterator[None]:
    """A new cluster that listens on 127.0.0.1 only and contacts no other host."""
    options = {"object_store_memory": _OBJECT_STORE_BYTES} | _plain(given)
    options |= {"address": "local", "num_cpus": cores, "include_dashboard": False}
    options.pop("_node_ip_address", None)
    # Ray asks Google's metadata server about any TPU that it finds.
    options["resources"] = {"TPU": 0} | options.get("resources", {})
    with env_override(_ALWAYS | _LOOPBACK):
        from ray._private import node, ray_constants

        require(
            not ray_constants.ENABLE_RAY_CLUSTER,
            "Ray was imported before the sweep, and can no longer be kept to 127.0.0.1. "
            "Start the sweep from the command line.",
        )
        # With the dashboard and usage statistics off, Ray still starts this server, which then
        # asks the metadata addresses of three clouds where it is. No option prevents that.
        with patch.object(node.Node, "start_api_server"), _connected(options):
            yield


@contextmanager
def joined_cluster(given: DictConfig, environment: Mapping[str, str]) -> Iterator[None]:
    """The user's own cluster, whose workers inherit nothing from this process."""
    options = _plain(given)
    passed = {key: os.environ[key] for key in os.environ if key.startswith(("MLFLOW_", IMPORT))}
    runtime = options.setdefault("runtime_env", {})
    runtime["env_vars"] = {**environment, **passed, **runtime.get("env_vars", {})}
    with env_override(_ALWAYS), _connected(options):
        yield


@contextmanager
def _connected(options: dict[str, Any]) -> Iterator[None]:
    import ray

    try:
        try:
            ray.init(**{"logging_level": "warning"} | options)
        except Exception as error:  # Ray raises a bare Exception when its start times out
            raise DyndemandError(
                f"Ray could not start ({str(error).rstrip('.')}). Check hydra.launcher.ray.init, "
                "or on a busy machine try again."
            ) from error
        yield
    finally:
        ray.shutdown()


def _plain(options: DictConfig) -> Any:
    return OmegaConf.to_container(options, resolve=True)
