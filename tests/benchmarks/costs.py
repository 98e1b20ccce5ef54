"""What models, commands and large runs cost: `python tests/benchmarks/costs.py [SECTION ...]`.

Times are CPU times, each from a process of its own. If SCARA_RELEASE names the Python of another
install, the sections `numpy_families` and `commands` compare with that. `likelihoods` compares with
statsmodels, and with lifelines if it is installed.
"""

import importlib.util
import os
import subprocess
import sys
import tempfile
from pathlib import Path

HERE = Path(__file__).parent
RELEASE = os.environ.get("SCARA_RELEASE")
PAPER = """
import tomllib, scara_core
from scara_core.design.files import design_from, scenario_from
paper = tomllib.loads(scara_core.example("paper"))
scara_core.simulate(design_from(paper), scenario_from(paper), replicates=1000, seed=1, workers=1)
"""


def report(measure, value, target=""):
    print(f"| {measure} | {value} | {target} |", flush=True)


def run(*words, python=sys.executable, **environment):
    """A process's output, its CPU seconds and its peak memory in MB."""
    given = os.environ | {"OPENBLAS_NUM_THREADS": "1"} | environment
    if python != sys.executable:
        given.pop("PYTHONPATH", None)
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([python, *map(str, words)], env=given, cwd=HERE, **pipes) as process:
        output = process.stdout.read().decode()
        _, status, usage = os.wait4(process.pid, 0)
    assert status == 0, words
    unit = 1 if sys.platform == "darwin" else 1024
    return output, usage.ru_utime + usage.ru_stime, usage.ru_maxrss * unit / 1e6


def cost(*case, **where):
    """Microseconds a patient, and peak memory, for (kind, terms, patients, replicates)."""
    output, _, megabytes = run(HERE / "model_designs.py", *case, **where)
    return float(output), megabytes


def numpy_families():
    for kind in ("numpy", "statsmodels"):
        ours = cost(kind, 2, 2000, 200)[0]
        report(f"{kind}, 2 terms, 200 trials of 2,000", f"{ours:.0f} µs a patient")
        if RELEASE:
            theirs = cost(kind, 2, 2000, 200, python=RELEASE)[0]
            report("against the release", f"{theirs / ours:.0f}× ({theirs:.0f} µs)", "≥ 20×")
    for terms, patients, replicates in ((6, 600, 100), (6, 2000, 50), (12, 600, 50)):
        case = ("numpy", terms, patients, replicates)
        ours = cost(*case)[0]
        report(
            f"numpy, {terms} terms, {replicates} trials of {patients:,}", f"{ours:.0f} µs a patient"
        )
        if RELEASE:
            theirs = cost(*case, python=RELEASE)[0]
            report("against the release", f"{theirs / ours:.0f}× ({theirs:.0f} µs)")


def likelihoods():
    for kind in ("weibull", "cox", "ordinal", "negative_binomial"):
        ours = cost(kind, 6, 600, 40)[0]
        report(f"{kind}, 6 terms, 40 trials of 600", f"{ours:.0f} µs a patient")
        if kind != "weibull" or importlib.util.find_spec("lifelines"):
            loop = float(
                run("-c", f"import reference_loops as r; print(r.microseconds({kind!r}))")[0]
            )
            report("against a loop of refits", f"{loop / ours:.0f}× ({loop:,.0f} µs)", "≥ 50×")


def growth():
    for kind in ("numpy", "weibull", "cox", "ordinal", "negative_binomial"):
        for patients, replicates in ((100, 30), (1000, 30), (100, 300)):
            each, megabytes = cost(kind, 2, patients, replicates)
            report(
                f"{kind}, {replicates} trials of {patients:,}",
                f"{each:.0f} µs a patient; {megabytes:.0f} MB",
            )


def paper_memory():
    _, seconds, megabytes = run("-c", PAPER)
    report("a batch of the paper's design", f"{megabytes:.0f} MB; {seconds:.1f} s")


def commands():
    found = [_commands(python) for python in (sys.executable, RELEASE) if python]
    for place, (name, target) in enumerate((("a first `analyze`", 6), ("`trial enroll`", 2))):
        ours, *theirs = (each[place] for each in found)
        report(name, f"{ours:.2f} s")
        for seconds in theirs:
            report(
                "against the release", f"{seconds / ours:.1f}× ({seconds:.1f} s)", f"≥ {target}×"
            )


def _commands(python):
    with tempfile.TemporaryDirectory() as folder:
        design, table, trial = (Path(folder, name) for name in ("d.toml", "t.csv", "t.db"))

        def scara(*words):
            return run("-m", "scara_core", *words, python=python, NUMBA_CACHE_DIR=folder)

        design.write_text(scara("example", "paper")[0] + "\n[covariates.x]\nrange = [-9, 9]\n")
        rows = (f"{i},{'AB'[i % 2]},{i % 7 - 3},{int(i % 3 == 0)}" for i in range(300))
        table.write_text("\n".join(["id,treatment,x,y", *rows]))
        first = scara("analyze", design, table)[1]
        scara("trial", "init", trial, design)
        scara("trial", "import", trial, table)
        return first, min(scara("trial", "enroll", trial, f"new{i}", "x=1")[1] for i in range(4))


SECTIONS = [numpy_families, likelihoods, growth, paper_memory, commands]

if __name__ == "__main__":
    by_name = {section.__name__: section for section in SECTIONS}
    print("| measure | result | target |\n|---|---|---|")
    for name in sys.argv[1:] or by_name:
        by_name[name]()
