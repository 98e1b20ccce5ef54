"""What a program may rely on, as data. Run this file to print it for a new release."""

import contextlib
import enum
import importlib
import inspect
import io
import json
import tempfile
from pathlib import Path

import attrs
import typer

import scara_core
from scara_core.cli.app import app, main

MODULES = [
    "scara_core",
    "scara_core.report",
    "scara_core.testing",
    *(f"scara_plugins.{kind}" for kind in ("allocation", "covariates", "response", "stopping")),
]
OPERATORS = ("__init__", "__or__", "__and__", "__getitem__", "__iter__", "__len__")
DESIGN = """
arms = ["A", "B"]
max_n = 80
response = { kind = "gaussian", formula = "y ~ x", better = "higher" }
burn_in = { per_arm = 5 }
allocation = { kind = "skewed" }
[stopping]
kind = "any"
rules = [
    { kind = "contrast", delta = 0.9 },
    { kind = "group_sequential", looks = [30, 60], terms = ["Intercept"] },
]
[scenario]
dispersion = 1.0
timing = { accrual_rate = 1.0, delay = 2.0 }
coefficients = { A = { Intercept = 0.0, x = -0.5 }, B = { Intercept = 0.3, x = 0.5 } }
covariates = [{ kind = "normal", name = "x" }]
"""
RUN = "--replicates 20 --seed 1 --workers 1"
COMMANDS = [
    "plugins",
    "check d.toml",
    "plan d.toml",
    f"simulate d.toml {RUN} --out run",
    "simulate d.toml --seed 1 --replay 0",
    f"compare d.toml {RUN} --vary allocation.temperature=1,2 --stopped-by 40",
    f"calibrate d.toml {RUN} --field allocation.temperature --target share[B]>=0.3 --between 1,2",
    "report run -o report.html --no-checks --examples 0",
    "analyze d.toml p.csv --next new.csv",
    "rerandomize d.toml whole.csv --replicates 19 --seed 1",
    "reproduce --replicates 2 --seed 1 --workers 1",
    "trial init t.db d.toml --rehearsal --seed 1",
    "trial import t.db whole.csv",
    "trial enroll t.db new x=0.5",
    "trial record t.db new 1.5",
    "trial correct t.db new 1.25 --reason slip",
    "trial withdraw t.db new --reason moved",
    "trial accept t.db --reason routine",
    "trial status t.db",
    "trial status t.db --unblinded",
    "trial export t.db",
    "trial export t.db --unblinded",
    "trial export t.db --log",
    "trial verify t.db",
    "rerandomize t.db --replicates 19 --seed 1",
]


def python_names():
    """Facts such as "scara_core.plan(design) at 0". Each must stay true."""
    facts = set()
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            facts.add(path)
            if inspect.isfunction(value):
                facts |= _parameters(path, value)
            elif isinstance(value, type):
                facts |= _members(path, value)
    return facts


def demands():
    """What callers must pass and subclasses must define. A released name may gain none."""
    found = {}
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            functions = {path: value}
            if isinstance(value, type):
                found[path] = sorted(getattr(value, "__abstractmethods__", ()))
                functions = {f"{path}.{key}": getattr(value, key) for key in _public(value)}
            for key, function in functions.items():
                if inspect.isfunction(function) or inspect.ismethod(function):
                    parameters = inspect.signature(function).parameters.values()
                    found[key] = [
                        p.name
                        for p in parameters
                        if p.default is p.empty and p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)
                    ]
    return found


def _public(cls):
    own = [base for base in cls.__mro__ if base.__module__.startswith("scara_")]
    return {key for base in own for key in vars(base) if key[0] != "_" or key in OPERATORS}


def _members(path, cls):
    facts = {f"{path} is a {base.__name__}" for base in cls.__mro__[1:] if _is_public(base)}
    for key in _public(cls):
        value = getattr(cls, key)
        facts.add(f"{path}.{key}" + (f" = {value.value}" if isinstance(value, enum.Enum) else ""))
        if inspect.isfunction(value) or inspect.ismethod(value):
            facts |= _parameters(f"{path}.{key}", value)
    return facts


def _is_public(cls):
    return cls.__name__ in scara_core.__all__ or cls in (ValueError, UserWarning)


def _parameters(path, function):
    facts = set()
    for place, p in enumerate(inspect.signature(function).parameters.values()):
        facts.add(f"{path}({p.name})" + ("" if p.kind == p.KEYWORD_ONLY else f" at {place}"))
        if p.default is None or isinstance(p.default, str | int | float):
            facts.add(f"{path}({p.name}={p.default!r})")
    return facts


def flags(command=None, path="scara"):
    command = command or typer.main.get_command(app)
    arguments = [p for p in command.params if p.param_type_name == "argument"]
    facts = {path, *(f"{path} argument {place}" for place in range(len(arguments)))}
    for option in (p for p in command.params if p not in arguments):
        facts |= {f"{path} {flag}" for flag in (*option.opts, *option.secondary_opts)}
    for name, inner in getattr(command, "commands", {}).items():
        facts |= flags(inner, f"{path} {name}")
    return facts


def design_keys():
    sections = ["Design", "BurnIn", "Covariate", "Schedule", "DataColumns"]
    classes = {n: getattr(scara_core, n) for n in [*sections, "Scenario", "Timing", "Drift"]}
    for entry in scara_core.Registry.installed().components:
        if entry.provider == "scara-core":
            classes[f"{entry.category} {entry.kind}"] = entry.component
    keys = {f"{name}: {f.alias}" for name, cls in classes.items() for f in attrs.fields(cls)}
    return keys | set(classes)


def json_keys():
    rows = [f"P{i},{'AB'[i % 2]},{i % 5 - 2},{i * 7 % 11 - 5}" for i in range(20)]
    files = {"d.toml": DESIGN, "new.csv": "x\n0.5\n"}
    files["whole.csv"] = "\n".join(["id,arm,x,y", *rows])
    files["p.csv"] = files["whole.csv"] + "\nP20,A,,1"
    facts = set()
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for name, text in files.items():
            Path(name).write_text(text)
        for command in COMMANDS:
            with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.suppress(SystemExit):
                main([*command.split(), "--json"])
            facts |= {f"{command}: {path}" for path in _paths(json.loads(out.getvalue()))}
    return facts


def _paths(value, path=""):
    if isinstance(value, dict):
        for key, item in value.items():
            yield f"{path}.{key}"
            yield from _paths(item, f"{path}.{key}")
    elif isinstance(value, list):
        for item in value:
            yield from _paths(item, f"{path}[]")


PARTS = {part.__name__: part for part in (python_names, flags, design_keys, json_keys)}

if __name__ == "__main__":
    surface = {name: sorted(part()) for name, part in PARTS.items()} | {"demands": demands()}
    print(json.dumps(surface, indent=0, sort_keys=True))
