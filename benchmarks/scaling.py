"""The time and memory of whole runs, with ten times the consumers, categories or products.

python benchmarks/scaling.py           # a few minutes
python benchmarks/scaling.py retailer  # ten million purchases
"""

import sys

from whole_run import measure

BASE = {"consumers": 1000, "categories": 10, "products": 10}
RETAILER = (
    "data.consumers=100000 data.products=20 data.categories=100 data.basket_share=[0.04,0.06]"
)


def main() -> None:
    if sys.argv[1:] == ["retailer"]:
        run = measure(RETAILER.split())
        print(f"{run.seconds:.0f} s, {run.bytes / 1e9:.2f} GB", run.metrics, sep="\n")
        return
    print("| Ten times the | Fit, s | Ratio | Whole run, s | Ratio | GB | Ratio | RMSE |")
    print("|---|--:|--:|--:|--:|--:|--:|--:|")
    base = None
    for grown in (None, *BASE):
        sizes = [f"data.{key}={size * (10 if key == grown else 1)}" for key, size in BASE.items()]
        measure([*sizes, "inference.max_steps=100"])  # compiles
        run = measure(sizes)
        costs = run.metrics["runtime_fit_s"], run.seconds, run.bytes / 1e9
        base = base or costs
        pairs = (
            f"{cost:.1f} | {cost / first:.1f}" for cost, first in zip(costs, base, strict=True)
        )
        print(
            f"| {grown or '(base)'} | {' | '.join(pairs)} | {run.metrics['rmse']:.4f} |", flush=True
        )


if __name__ == "__main__":
    main()
