"""Kernels that were compiled by an earlier process."""

import json
import subprocess
import sys

FIT = """
import json, sys
import dyndemand as dd

panel = dd.simulate(consumers=20, categories=2, products=3)
fit = dd.fit(panel, dd.Logit(), dd.SVI(max_steps=100, draws=4))
print(json.dumps([fit.metrics()["log_loss"], "numba.np.linalg" in sys.modules]))
"""


def test_a_second_process_gets_the_same_result_without_setting_up_the_compiler():
    (first, _), (second, has_compiler) = (
        json.loads(subprocess.check_output([sys.executable, "-c", FIT])) for _ in range(2)
    )
    assert second == first
    assert not has_compiler
