"""The memory and CPU time that `dyndemand check` foresees, against those of real runs.

python benchmarks/resources.py
"""

from tables import publish
from whole_run import measure

from dyndemand.inference.resources import Resources
from dyndemand.runs.config import build
from dyndemand.runs.launch import composed

SHORT = "inference.max_steps=100 inference.draws=20"
CASES = [
    "seed=0",
    f"model=logit data.consumers=10000 {SHORT}",
    f"data.consumers=200000 data.categories=1 data.products=3 data.trips=4 {SHORT}",
    f"model=dynamic_factor data.consumers=4 data.products=100 data.trips=1000 {SHORT}",
]


def main() -> None:
    rows = []
    for case in CASES:
        _, seconds, peak, metrics, _ = measure(case.split())
        steps = metrics["steps"]
        config = build(composed(case.split()))
        needs = Resources(config.data.size(), config.model, config.inference)
        memory = f"{needs.bytes / 1e9:.2f}", f"{peak / 1e9:.2f}"
        named = case.removesuffix(SHORT).strip()
        rows.append([f"`{named}`", *memory, f"{needs.seconds(steps):.0f}", f"{seconds:.0f}"])
    header = ["Overrides", "GB foreseen", "GB used", "CPU s foreseen", "CPU s used"]
    publish("resources", header, rows)


if __name__ == "__main__":
    main()
