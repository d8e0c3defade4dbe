"""Stan's ADVI at its defaults. Arguments: I,J,T,C or `build`, and `plain` or `reference`."""

import shutil
import sys
import tempfile
from pathlib import Path

from common import Clock, simulated

import dyndemand as dd
from dyndemand.files import shipped
from dyndemand.inference import stan_build


def build():
    with tempfile.TemporaryDirectory() as folder:
        shutil.copytree(shipped("stan_reference"), folder, dirs_exist_ok=True)
        if sys.argv[2] == "plain":
            shutil.copy(
                Path(__file__).with_name("plain_loop.stan"), f"{folder}/dynamic_factor.stan"
            )
        return stan_build.program(Path(folder))


class Stan(dd.Stan):
    _program = staticmethod(build)


if sys.argv[1] == "build":
    build()
    print("{}")
else:
    panel, fit, clock = simulated(), dd.fit, Clock()
    with clock.running():
        fitted = fit(panel, dd.DynamicFactor(), Stan())
    clock.report(fitted.metrics())
