"""The figures in docs/allocation.md: `python tests/long_studies/allocation.py`."""

import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))

from allocation_support import atkinson_losses, cadbcd_errors, erade_trials

from scara_core import Metric


def main():
    print("ERADE, 10,000 trials: share on the first arm, and failures (Monte Carlo error)")
    for target in ("neyman", "rsihr", "urn"):
        share, failures = erade_trials(target, replicates=10_000)
        print(f"  {target}: {share.mean:.3f} ({share.mcse:.4f}),", end=" ")
        print(f"{failures.mean:.1f} ({failures.mcse:.2f})")
    print("Atkinson's loss after 1,000 patients, 4,000 trials")
    for terms in (1, 5, 10):
        loss = Metric.of(atkinson_losses(terms, n=1000, replicates=4000))
        print(f"  p = {terms}: {loss.mean:.3f} ({loss.mcse:.3f})")
    print("cadbcd: a simulated probability's distance from the formula, 100 trials")
    errors = cadbcd_errors(exact=False, n=2000, replicates=100)
    for first, last in ((100, 500), (500, 2000)):
        part = errors[first:last]
        print(f"  patients {first + 1} to {last}: mean {part.mean():.4f},", end=" ")
        print(f"99th percentile {np.quantile(part, 0.99):.4f}")


if __name__ == "__main__":
    main()
