"""The same runs on a GPU and on the CPU beside it: whether they agree, and how long they take.

Usage: python benchmarks/gpu.py
"""

import tempfile
from dataclasses import replace
from pathlib import Path

import retailer_files
from sales.speed import large, written
from tables import publish
from whole_run import QUANTITIES, caches_in, train

HEADER = [
    "Run",
    "Seconds of the fit, CPU",
    "The same, GPU",
    "Largest gap in an elasticity",
    "Largest gap in an interval's width",
]
SHOP = replace(retailer_files.LOT, consumers=500, categories=4, basket_share=(0.3, 0.5))


def compared(name: str, overrides: list[str]) -> list[str]:
    """Both runs start without compiled programs."""
    runs = []
    for platform in ("cpu", "cuda"):
        with tempfile.TemporaryDirectory() as home:
            runs.append(train(overrides, Path(home), JAX_PLATFORMS=platform, **caches_in(home)))
    cpu, gpu = (run.elasticities.eval("width = upper - lower") for run in runs)
    gaps = (f"{(gpu[column] / cpu[column] - 1).abs().max():.1%}" for column in ("mean", "width"))
    row = [name, *(f"{run.metrics['runtime_fit_s']:.0f}" for run in runs), *gaps]
    print(row, flush=True)
    return row


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        receipts = retailer_files.write(Path(folder, "receipts"), 1, shop=SHOP)
        sales = written(large(categories=2, products=10, stores=48), folder)
        runs = {
            "The default model, 2,000 consumers": ["data.consumers=2000"],
            "The paper's model, 2,000 consumers": ["data.consumers=2000", "model=dynamic_factor"],
            "The default model with quantities, 500 consumers": [*receipts, *QUANTITIES],
            "Weekly sales, 100,000 rows": [*sales, "data.covariates=[display]"],
        }
        rows = [compared(name, overrides) for name, overrides in runs.items()]
    publish("gpu", HEADER, rows)


if __name__ == "__main__":
    main()
