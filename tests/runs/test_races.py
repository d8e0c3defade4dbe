"""Jobs of a sweep that reach the store at the same moment."""

from concurrent.futures import ThreadPoolExecutor
from threading import Barrier

from dyndemand.runs.tracking.store import TrackedRun, open_store

JOBS = 4


def test_jobs_that_describe_the_same_data_at_once_all_get_them(tmp_path):
    uri, together = f"sqlite:///{tmp_path}/mlflow.db", Barrier(JOBS)

    def describe(run, digest):
        together.wait()
        run.describe({"data": "simulated"}, {"data.fingerprint": digest})

    for digest in "abc":
        runs = [TrackedRun(uri, "sweep", f"job {number}") for number in range(JOBS)]
        with ThreadPoolExecutor(JOBS) as pool:
            list(pool.map(describe, runs, [digest] * JOBS))
        inputs = [open_store(uri).get_run(run.id).inputs.dataset_inputs for run in runs]
        assert [each.dataset.digest for (each,) in inputs] == [digest] * JOBS
