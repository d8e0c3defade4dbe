"""What each of Hydra's launchers needs, so that its jobs share the cores."""

import os
import shutil
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager

from hydra.core.utils import env_override
from omegaconf import DictConfig

from dyndemand.errors import DyndemandError, require, require_at_least
from dyndemand.runs.launchers.ray_cluster import joined_cluster, local_cluster
from dyndemand.runs.tracking.address import database, tracking_uri

# The kernels and Arrow read the first, XLA the second, and each BLAS its own. They do so as they
# start, which is before any code of ours runs in a worker: so workers inherit them.
_THREAD_LIMITS = (
    *("OMP_NUM_THREADS", "PJRT_NPROC"),
    *("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"),
)
_PREALLOCATE = "XLA_PYTHON_CLIENT_PREALLOCATE"


@contextmanager
def launching(settings: DictConfig) -> Iterator[list[str]]:
    """Get the sweep's launcher ready. Yields the further overrides that it needs."""
    kind = str(settings.hydra.launcher._target_).rpartition(".")[2]
    if kind not in _LAUNCHERS:
        yield []
        return
    try:
        with _LAUNCHERS[kind](settings) as overrides:
            yield overrides
    except Exception as error:
        # Jobs return their own errors, so these are a launcher's: mostly, a worker was killed.
        library = type(error).__module__.partition(".")[0]
        if library not in ("joblib", "ray", "submitit"):
            raise
        raise DyndemandError(
            f"The sweep stopped, and {library} says:\n{str(error).strip()}\n"
            "Check the hydra.launcher keys; a job that was killed may need more memory or time. "
            "Then repeat the command: finished jobs are skipped."
        ) from error


def _joblib(settings: DictConfig) -> AbstractContextManager[list[str]]:
    from joblib import effective_n_jobs

    wanted = settings.hydra.launcher.n_jobs
    require(wanted, "hydra.launcher.n_jobs is 0. Set it to 1 or more, or to -1 for every core.")
    return _limited_to(_share(effective_n_jobs(wanted)))


def _submitit_local(settings: DictConfig) -> AbstractContextManager[list[str]]:
    """This launcher starts all the jobs that it is handed, so it gets a few at a time."""
    threads = _cpus_per_task(settings)
    at_once = settings.hydra.sweeper.get("max_batch_size")
    overrides = []
    if at_once is None:
        at_once = max(_cores() // threads, 1)
        if "max_batch_size" in settings.hydra.sweeper:  # other sweepers have their own batches
            overrides = [f"hydra.sweeper.max_batch_size={at_once}"]
    require_at_least("hydra.sweeper.max_batch_size", at_once, 1)
    _say_where_output_goes()
    return _limited_to(_share(at_once), *overrides)


def _submitit_slurm(settings: DictConfig) -> AbstractContextManager[list[str]]:
    require(
        shutil.which("srun"),
        "SLURM's srun is not on the PATH. Give the command on a login node of the cluster, "
        "or use hydra/launcher=joblib on this machine.",
    )
    _warn_of_sqlite(settings)
    _say_where_output_goes()
    return _limited_to(_cpus_per_task(settings))


@contextmanager
def _ray(settings: DictConfig) -> Iterator[list[str]]:
    ray = settings.hydra.launcher.ray
    threads = ray.remote.get("num_cpus", 1)
    require(
        isinstance(threads, int) and threads >= 1,
        f"hydra.launcher.ray.remote.num_cpus is {threads!r}. Set it to a whole number from 1.",
    )
    if ray.init.get("address") in (None, "local"):
        cores = ray.init.get("num_cpus") or _cores()
        require(
            threads <= cores,
            f"Each job asks for {threads} cores and Ray has {cores}, so none would start. "
            "Lower hydra.launcher.ray.remote.num_cpus.",
        )
        with _limited_to(min(threads, _share(cores // threads))), local_cluster(ray.init, cores):
            yield []
    else:
        _warn_of_sqlite(settings)
        with joined_cluster(ray.init, _environment(threads)):
            yield []


_LAUNCHERS = {
    "JoblibLauncher": _joblib,
    "LocalLauncher": _submitit_local,
    "SlurmLauncher": _submitit_slurm,
    "RayLauncher": _ray,
}


def _cores() -> int:
    """Those that this process may use, which in a container are fewer than the machine has."""
    from joblib import cpu_count

    return cpu_count()


def _share(jobs: int) -> int:
    """The threads of each of `jobs` on this machine. A lower OMP_NUM_THREADS stands."""
    share = max(_cores() // jobs, 1)
    wanted = os.environ.get("OMP_NUM_THREADS", "")
    return min(share, int(wanted)) if wanted.isdecimal() and int(wanted) else share


def _cpus_per_task(settings: DictConfig) -> int:
    wanted = settings.hydra.launcher.cpus_per_task
    if wanted is None:
        return 1
    require_at_least("hydra.launcher.cpus_per_task", wanted, 1)
    return wanted


def _environment(threads: int) -> dict[str, str]:
    return {
        **dict.fromkeys(_THREAD_LIMITS, str(threads)),
        "TTY_INTERACTIVE": "0",  # several progress bars on one terminal would overwrite each other
        # By default, the first job would take three quarters of a GPU's memory.
        _PREALLOCATE: os.environ.get(_PREALLOCATE, "false"),
    }


@contextmanager
def _limited_to(threads: int, *overrides: str) -> Iterator[list[str]]:
    with env_override(_environment(threads)):
        yield list(overrides)


def _say_where_output_goes() -> None:
    print("Waiting for the jobs. They print to .submitit/ in the sweep's folder.", flush=True)


def _warn_of_sqlite(settings: DictConfig) -> None:
    if database(tracking_uri(settings.tracking.uri)):
        print(
            "Warning: jobs on several machines can corrupt a SQLite store. Unless they all run "
            "on one, use an MLflow server: tracking.uri=http://HOST:PORT.",
            file=sys.stderr,
        )
