"""What a starter design gives for one seed, as data. Run this file to print it for a release."""

import json
import sys
import tomllib
import warnings
from pathlib import Path

from scara_core import analyze, example_table, load_design, load_scenario, simulate


def seeded_results(path):
    """By column, three simulated trials or, if the starter has no scenario, its table's effects."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        design = load_design(path)
    if "scenario" in tomllib.loads(path.read_text(encoding="utf-8")):
        frame = simulate(design, load_scenario(path), replicates=3, seed=1, workers=1).to_frame()
    else:
        frame = analyze(design, example_table(path.stem)).contrasts()
    return json.loads(json.dumps({name: frame[name].tolist() for name in frame}))


if __name__ == "__main__":
    paths = sorted(Path(sys.argv[1]).glob("*.toml"))
    print(json.dumps({path.stem: seeded_results(path) for path in paths}))
