"""The files and the command that run a study again."""

import re
import shlex
import sys
from collections.abc import Iterable, Mapping
from importlib import metadata
from pathlib import Path

import attrs

from scara_core.base.component import Component, Settings
from scara_core.base.errors import InputError
from scara_core.base.tree import walk
from scara_core.design.design import Design
from scara_core.design.files import FORMAT, to_toml
from scara_core.design.scenario import Scenario
from scara_core.design.serialization import to_plain
from scara_core.registry.discovery import Registry
from scara_core.report.document import Block, Facts, Listing, Paragraph
from scara_core.studies.comparison import Comparison
from scara_core.studies.grid import lay_out
from scara_core.studies.result import Simulation
from scara_core.studies.summary import own_keys


def rerun_blocks(study: Simulation | Comparison) -> list[Block]:
    facts = Facts(
        [
            ("Seed", [f"{study.seed}. Replicate i depends only on the seed and on i."]),
            ("Replicates", [f"{study.replicates:,}"]),
            ("Run with", [", ".join(f"{name} {at}" for name, at in study.versions.items())]),
            ("Report by", [f"scara-core {metadata.version('scara-core')}"]),
        ]
    )
    try:
        files, commands = _simulate(study) if isinstance(study, Simulation) else _compare(study)
    except InputError as error:
        call = "simulate" if isinstance(study, Simulation) else "compare"
        text = (
            f"No command can repeat this run, because {error} In Python, call {call} on the same "
            f"objects, with replicates={study.replicates} and seed={study.seed}."
        )
        return [facts, Paragraph(text)]
    parts = (
        [study.design, study.scenario]
        if isinstance(study, Simulation)
        else [*study.designs.values(), *study.scenarios.values()]
    )
    plugins, notes = outside_needs(parts)
    shared = ["--replicates", str(study.replicates), "--seed", str(study.seed), *plugins]
    run = study if isinstance(study, Simulation) else next(iter(study.simulations.values()))
    if own := [str(key) for key in own_keys(run._metrics)]:
        notes.append(f"For {', '.join(own)}, add --metrics with the file that defines them.")
    if len(commands) > 1:
        notes.insert(0, "There is one command for each benchmark.")
    text = "Save the files below in one folder, and run this there with the versions above."
    listings = [Listing(content, name) for name, content in files.items()]
    lead = Paragraph(" ".join([text, *notes]), lead=True)
    return [facts, lead, *(Listing(shlex.join(words + shared)) for words in commands), *listings]


def _simulate(study: Simulation) -> tuple[dict[str, str], list[list[str]]]:
    files = {"design.toml": to_toml(study.design, study.scenario)}
    return files, [["scara", "simulate", "design.toml"]]


def _compare(study: Comparison) -> tuple[dict[str, str], list[list[str]]]:
    taken: set[str] = set()
    designs = {name: _stem(name, taken) for name in study.designs}
    files = {f"{stem}.toml": to_toml(_as_given(study, name)) for name, stem in designs.items()}
    words = []
    for name, scenario in study.scenarios.items():
        file = f"{_stem(name, taken, '-scenario')}.toml"
        files[file] = _scenario_toml(scenario)
        words += ["--scenario", file]
    sizes = (row["metric"].partition("stopped_by[")[2][:-1] for row in study.to_dict()["rows"])
    words += ["--stopped-by", ",".join(size for size in dict.fromkeys(sizes) if size.isdigit())]
    return files, [
        ["scara", "compare", *(f"{designs[name]}.toml" for name in names), *words, *benchmark]
        for names, benchmark in _by_benchmark(study, designs)
    ]


def _as_given(study: Comparison, name: str) -> Design:
    """The design, without any levels that it took from one scenario and not from the others."""
    first, *others = (study.simulations[name, scenario].design for scenario in study.scenarios)
    shared = {
        column: known
        for column, known in first.covariates.items()
        if all(other.covariates.get(column) == known for other in others)
    }
    return attrs.evolve(first, covariates=shared)


def _by_benchmark(study: Comparison, stems: Mapping[str, str]) -> list[tuple[list[str], list[str]]]:
    """The designs and the benchmark option of each command. The seed pairs them across commands."""
    benchmarks = dict.fromkeys(study.benchmarks.values())
    if not benchmarks:
        return [([*stems], ["--no-benchmark"])]
    groups = [
        ([n for n in stems if study.benchmarks.get(n, n) == one], ["--benchmark", stems[one]])
        for one in benchmarks
    ]
    alone = [name for name in stems if name not in benchmarks and name not in study.benchmarks]
    if len(groups) > 1 or alone:
        designs = {name: _as_given(study, name) for name in stems}
        default, _ = lay_out(designs, study.scenarios, None, True, None, None)
        if default.benchmarks == study.benchmarks:
            return [([*stems], [])]
    return groups + [(alone, ["--no-benchmark"])] * bool(alone)


def _scenario_toml(scenario: Scenario) -> str:
    import tomli_w

    return tomli_w.dumps({"format": FORMAT, "scenario": to_plain(scenario)})


def _stem(name: str, taken: set[str], mark: str = "") -> str:
    """A new file name near `name` that every shell and file system takes as it is."""
    base = re.sub(r"[^A-Za-z0-9_.=]+", "-", name)[:60].strip("-.=") or "unnamed"
    options = (f"{base}{mark}-{n}" for n in range(2, len(taken) + 3))
    stem = next(s for s in (base, base + mark, *options) if s.lower() not in taken)
    taken.add(stem.lower())
    return stem


def outside_needs(parts: Iterable[Settings]) -> tuple[list[str], list[str]]:
    """The --plugin options that a command needs, and notes on them and on any table."""
    installed = {entry.component for entry in Registry.installed().components}
    plugins: dict[str, None] = {}
    notes: dict[str, None] = {}
    for value in (found for part in parts for found in walk(part, object)):
        if isinstance(value, Path):
            notes[f"It reads the table {value.name}, which must be where the files say."] = None
        elif isinstance(value, Component) and type(value) not in installed:
            file = _file_of(type(value))
            plugins[file] = None
            notes[f"The component {value.kind} is not installed: {file} must define it."] = None
    return [word for file in plugins for word in ("--plugin", file)], list(notes)


def _file_of(cls: type) -> str:
    """The file of a --plugin. A script or notebook cannot be one, so its class needs a new file."""
    file = getattr(sys.modules.get(cls.__module__), "__file__", None)
    if file is None or cls.__module__ == "__main__":
        return "plugin.py"
    return Path(file).name
