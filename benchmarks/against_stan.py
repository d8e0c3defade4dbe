"""Time SVI against Stan's ADVI, the paper's estimator, on the same model and data.

Stan runs stan_reference/dynamic_factor.stan at its defaults, on one thread. Our fit is the second
of its size in the process, and neither time includes compiling.

Usage: python benchmarks/against_stan.py
"""

import dyndemand as dd

SIZES = [(40, 10, 20, 10), (1000, 10, 5, 10), (1000, 10, 20, 10)]


def measure(panel, inference):
    metrics = dd.fit(panel, dd.DynamicFactor(), inference).metrics()
    return metrics["runtime_fit_s"] - metrics.get("runtime_build_s", 0), metrics["rmse"]


if __name__ == "__main__":
    print("| I, J, T, C | SVI (s) | Stan (s) | Ratio | `rmse`, SVI | `rmse`, Stan |")
    print("|---|---:|---:|---:|---:|---:|")
    for sizes in SIZES:
        named = dict(zip(("consumers", "products", "trips", "categories"), sizes, strict=True))
        panel = dd.simulate(**named)
        dd.fit(panel, dd.DynamicFactor(), dd.SVI(max_steps=100))
        (ours, our_error), (stan, stan_error) = (measure(panel, m) for m in (dd.SVI(), dd.Stan()))
        row = f"{ours:.1f} | {stan:.0f} | {stan / ours:.0f} | {our_error:.4f} | {stan_error:.4f}"
        print(f"| {', '.join(map(str, sizes))} | {row} |", flush=True)
