"""The figures of docs/case-study.md. Run: python tests/long_studies/case_study.py"""

import tempfile
from pathlib import Path

import attrs

from scara_core import compare, example, example_table, fit_scenario, load_design
from scara_plugins.stopping import Fixed

METRICS = "sample_size half_axis coverage correct_allocation mean_response failures regret"


def main():
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "rand.toml").write_text(example("rand"), encoding="utf-8")
        design = load_design(path)
    table = example_table("rand")
    scenario = fit_scenario(design, table)
    for stopping in Fixed(n=len(table)), design.stopping:
        result = compare(
            attrs.evolve(design, stopping=stopping),
            scenario,
            vary={"allocation.temperature": [2, 1]},
            replicates=1000,
            seed=1,
            workers=1,
        )
        frame = result.to_frame()
        print(stopping, frame[frame["metric"].isin(METRICS.split())].to_string(), sep="\n")
        print(*result.warnings, sep="\n", flush=True)


if __name__ == "__main__":
    main()
