import tracemalloc
from dataclasses import asdict

import pytest

import dyndemand as dd
from dyndemand.cli import main
from dyndemand.datasets.simulator import Simulation
from dyndemand.panel.memory import Size, cgroup_limits


def test_an_absurd_job_is_refused_before_it_starts(command, tmp_path):
    result = command(tmp_path, "train", "data.consumers=2000000000")
    assert result.returncode == 1
    assert result.stderr.startswith("Error: The simulation needs about 54.4 TB of memory")
    assert "Lower data.consumers" in result.stderr
    assert not (tmp_path / "mlruns").exists()


@pytest.mark.parametrize(
    "setting",
    [
        *(f"data.{name}" for name in ("trips", "categories", "products", "factors")),
        *("model.factors", "inference.draws"),
    ],
)
def test_the_refusal_names_the_setting(setting):
    with pytest.raises(SystemExit, match=rf"needs about [\d,.]+ TB of memory.* {setting}"):
        main(["check", f"{setting}=2000000000"])


def test_the_library_refuses_a_fit_too(monkeypatch):
    panel = dd.simulate(consumers=20)
    with pytest.raises(dd.InputError, match=r"The fit needs about .* Lower model\.factors"):
        dd.fit(panel, dd.HierarchicalFactor(factors=10**9))
    monkeypatch.setenv("DYNDEMAND_MEMORY_GB", "0.2")
    with pytest.raises(dd.InputError, match=r"DYNDEMAND_MEMORY_GB allows 0\.2 GB"):
        dd.fit(panel)
    monkeypatch.setenv("DYNDEMAND_MEMORY_GB", "plenty")
    with pytest.raises(dd.InputError, match="number of GB"):
        dd.fit(panel)


def test_a_simulation_is_as_large_as_foreseen():
    plan = Simulation(consumers=1000, categories=4, products=(2, 5, 10, 30))
    tracemalloc.start()
    panel = plan.load(0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    # Of 12,000 held-out purchases, the mean width has a standard error of about 1%.
    assert asdict(plan.size()) == pytest.approx(asdict(Size.of(panel, trips=True)), rel=0.04)
    assert sum(plan.peak_bytes().values()) == pytest.approx(peak, rel=0.25)


@pytest.mark.parametrize(
    ("group", "root", "system", "files"),
    [
        ("0::/", "/", "cgroup2", {"memory.max": 1000}),
        ("0::/job/step", "/", "cgroup2", {"job/step/memory.max": "max", "job/memory.max": 1000}),
        ("4:memory:/docker/a", "/docker/a", "cgroup", {"memory.limit_in_bytes": 1000}),
        (
            "5:cpu:/other\n4:memory:/job\n0::/",
            "/",
            "cgroup",
            {"job/memory.limit_in_bytes": 1000, "memory.limit_in_bytes": 2**63 - 4096},
        ),
    ],
)
def test_the_limit_of_a_container_or_batch_job_is_found(group, root, system, files, tmp_path):
    (tmp_path / "cgroup").write_text(f"{group}\n")
    (tmp_path / "mountinfo").write_text(
        "23 1 254:0 / / rw - ext4 /dev/vda rw\n"
        f"36 23 0:33 {root} {tmp_path}/sys rw shared:9 - {system} cgroup rw\n"
    )
    for name, limit in files.items():
        (tmp_path / "sys" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "sys" / name).write_text(f"{limit}\n")
    assert min(cgroup_limits(tmp_path)) == 1000
