"""Compiling `stan_reference/` with the copy of Stan that the httpstan wheel carries."""

import hashlib
import logging
import os
import platform
import shlex
import shutil
import subprocess
import tempfile
from importlib import metadata, util
from pathlib import Path

from filelock import FileLock
from platformdirs import user_cache_path

from dyndemand.errors import FitError, InputError, require
from dyndemand.files import atomic, shipped

log = logging.getLogger(__name__)

# A build with -march=native and stanc --O1 gave NaN, so neither is used.
_FLAGS = ("-std=c++17", "-O3", "-w", "-pthread", "-D_REENTRANT", "-DBOOST_DISABLE_ASSERTS")


def program(folder: Path | None = None) -> Path:
    """The folder's compiled `advi.cpp`, from the user's cache if it has been built before.

    Raises InputError if Stan or a compiler is missing, and FitError if the build fails.
    """
    stan, folder = _stan_folder(), folder or shipped("stan_reference")
    main, models = folder / "advi.cpp", sorted(folder.glob("*.stan"))
    # The program loads a library from Stan's folder, so each installation needs its own.
    setting = (metadata.version("httpstan"), str(stan), platform.machine(), _FLAGS)
    digest = hashlib.sha256(repr(setting).encode())
    for source in (main, *models):
        digest.update(source.read_bytes())
    path = user_cache_path("dyndemand") / "stan" / f"advi-{digest.hexdigest()[:16]}"
    if path.exists():
        return path

    compiler = _compiler()
    log.info("Compiling Stan. This first build takes a few minutes; later fits reuse it.")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(path.with_suffix(".lock")):
            if not path.exists():  # another job may have built it during the wait
                _build(stan, compiler, main, models, path)
    except OSError as error:
        raise FitError(
            f"Stan could not be built in {path.parent}: {error}. Set XDG_CACHE_HOME to a folder "
            "that you can write to."
        ) from error
    return path


def _stan_folder() -> Path:
    spec = util.find_spec("httpstan")
    if spec is None or spec.origin is None:
        raise InputError(
            'inference=stan needs the stan extra. Run pip install "dyndemand[stan]" on Linux or '
            "macOS, or use inference=svi."
        )
    return Path(spec.origin).parent


def _compiler() -> list[str]:
    command = shlex.split(os.environ.get("CXX", "")) or ["c++"]
    require(
        shutil.which(command[0]),
        f"inference=stan needs a C++ compiler, and {command[0]!r} was not found. Install g++ or "
        "clang++, or set CXX to one.",
    )
    return command


def _build(stan: Path, compiler: list[str], main: Path, models: list[Path], path: Path) -> None:
    with tempfile.TemporaryDirectory() as headers, atomic(path) as draft:
        for model in models:
            header = Path(headers, f"{model.stem}.hpp")
            _run(stan / "stanc", f"--o={header}", f"--filename-in-msg={model.name}", model)
        include = (f"-I{headers}", f"-I{stan / 'include'}")
        link = (f"-L{stan / 'lib'}", "-ltbb", "-Xlinker", "-rpath", "-Xlinker", stan / "lib")
        _run(*compiler, *_FLAGS, *include, main, *link, "-o", draft)


def _run(*command: str | Path) -> None:
    done = subprocess.run(command, capture_output=True, text=True, errors="replace")
    if done.returncode:
        lines = done.stderr.strip().splitlines()
        cause = " ".join([line for line in lines if "error:" in line][:1] or lines[-5:])
        raise FitError(
            f"Stan's build failed in {Path(command[0]).name}: "
            f"{cause or f'exit status {done.returncode}'}. It needs a C++17 compiler, which CXX "
            "can name, and about 3 GB of memory."
        )
