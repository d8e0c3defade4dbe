"""CmdStan's ADVI at its defaults, as the paper ran it. The argument is I,J,T,C or `build`."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd
from common import Clock, factor_scores, simulated, train_and_test
from platformdirs import user_cache_path

import dyndemand as dd
from dyndemand.files import shipped

DRAWS, FACTORS = 200, 5
PROGRAM = user_cache_path("dyndemand") / "cmdstan" / "dynamic_factor"


def build():
    PROGRAM.parent.mkdir(parents=True, exist_ok=True)
    shutil.copy2(shipped("stan_reference") / "dynamic_factor.stan", PROGRAM.parent)
    subprocess.run(["make", PROGRAM], cwd=os.environ["CMDSTAN"], check=True)
    print("{}")


def race():
    panel, clock = simulated(), Clock()
    with tempfile.TemporaryDirectory() as folder:
        data, output = Path(folder, "data.json"), Path(folder, "draws.csv")
        dd.Stan.write_data(panel, dd.DynamicFactor(FACTORS), data)
        options = f"variational output_samples={DRAWS} random seed=0".split()
        with clock.running():
            files = "data", f"file={data}", "output", f"file={output}"
            subprocess.run([PROGRAM, *options, *files], check=True, capture_output=True)
        table = pd.read_csv(output, comment="#")[1:]  # the first row is the mean
    matrices = (
        table.filter(regex=rf"^{name}\.").to_numpy().reshape(DRAWS, FACTORS, -1).swapaxes(1, 2)
        for name in ("theta", "gamma", "lambda", "rho")
    )
    clock.report(factor_scores(train_and_test(panel)[1], zip(*matrices, strict=True)))


build() if sys.argv[1] == "build" else race()
