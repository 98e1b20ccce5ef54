"""What a program may rely on, as data. Run this file to print it for a new release."""

import contextlib
import enum
import importlib
import inspect
import io
import json
import tempfile
import typing
from pathlib import Path

import attrs
import typer

import scara_core
from scara_core.cli.app import app, main

KINDS = ("allocation", "covariates", "estimand", "response", "stopping")
MODULES = [
    "scara_core",
    "scara_core.report",
    "scara_core.testing",
    *(f"scara_plugins.{kind}" for kind in KINDS),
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
SURVIVAL = """
arms = ["A", "B", "C"]
max_n = 60
response = { kind = "weibull", formula = "Surv(t, died) ~ 1", shared = "x", better = "higher" }
burn_in = { per_arm = 2 }
allocation = { kind = "equal" }
stopping = { kind = "multi_arm", looks = [20, 40] }
schedule = { look_at = [20, 40] }
[scenario]
median = { A = 5, B = 5, C = 9 }
shared = { x = 0.3 }
parameters = { shape = 1.0 }
timing = { accrual_rate = 2.0 }
covariates = [{ kind = "normal", name = "x" }]
"""
BAYESIAN = """
arms = ["A", "B"]
max_n = 40
response = { kind = "logistic", formula = "died ~ 1", better = "lower", prior = { beta = [1, 1] } }
covariates = { site = { levels = ["north", "south"] } }
burn_in = { per_arm = 2 }
allocation = { kind = "equal" }
stopping = { kind = "posterior", control = "A", superiority = 0.9999 }
schedule = { look_every = 10 }
[scenario]
risk = { A = 0.4, B = 0.2 }
covariates = [{ kind = "categorical", name = "site", levels = ["north", "south"] }]
"""
LATER_COMMANDS = [
    "plan s.toml",
    f"simulate s.toml {RUN}",
    f"simulate b.toml {RUN}",
    "analyze s.toml times.csv --closed B=futility",
    "analyze b.toml deaths.csv --final",
    "fit-scenario s.toml times.csv",
    "trial init s.db s.toml --rehearsal --seed 1",
    "trial import s.db times.csv",
    "trial emergency s.db E1 x=0.1 --arm A --reason outage",
    "trial record s.db E1 t=2 died=0",
    "trial mark s.db E1 in_error --reason slip",
    "trial close-arm s.db B --reason safety",
    "trial pause s.db --reason supply",
    "trial resume s.db --reason supply",
    "trial amend s.db larger.toml --dry-run",
    "trial status s.db --unblinded",
    "trial finish s.db --reason planned",
    "trial lock s.db --reason clean",
    "trial backup s.db copy.db",
    "trial recover copy.db --reason fire",
    "trial init b.db b.toml --double-blind",
    "trial kits b.db kits.csv",
    "trial enroll b.db first site=north",
    "trial unblind b.db first --reason rash",
    "trial status b.db",
    "user add b.db Ana --role enroller --site north",
    "user change b.db Ana --role monitor --every-site",
    "user reset b.db Ana",
    "user list b.db",
    "user revoke b.db Ana",
    "trial stop b.db --reason funding",
]
REQUESTS = [
    ("patients", {"id": "P1", "covariates": {"x": 0.5}}),
    ("responses", {"id": "P1", "response": 1.5}),
    ("corrections", {"id": "P1", "values": {"y": 1.25}, "reason": "slip"}),
    ("patients", None),
    ("patients/P1", None),
    ("patients/nobody", None),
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


def trial_results():
    """The members of what a `Trial` returns. Programs use them, though not their classes' names."""
    results = {"Receipt": scara_core.Trial.enroll, "Verification": scara_core.Trial.verify}
    return {
        f"{name}.{key}"
        for name, method in results.items()
        for key in _public(typing.get_type_hints(method)["return"])
    }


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
    return _keys_printed(files, COMMANDS)


def later_json_keys():
    """Those of times to an event, estimands, verdicts, a trial's other events and its accounts."""
    times = [f"P{i},{'ABC'[i % 3]},{i % 5 - 2},{1 + i * 7 % 11},{int(i < 20)}" for i in range(30)]
    deaths = [f"{'AB'[i % 2]},north,{int(i % 3 == 0)}" for i in range(20)]
    kits = [f"K{i * 7 % 11},{'AB'[i % 2]}" for i in range(8)]
    files = {
        "s.toml": SURVIVAL,
        "larger.toml": SURVIVAL.replace("max_n = 60", "max_n = 80"),
        "b.toml": BAYESIAN,
        "times.csv": "\n".join(["id,arm,x,t,died", *times]),
        "deaths.csv": "\n".join(["arm,site,died", *deaths]),
        "kits.csv": "\n".join(["kit,arm", *kits]),
    }
    return _keys_printed(files, LATER_COMMANDS)


def api_keys():
    from scara_core.serve.app import create_app

    facts = set()
    with _folder_with({"d.toml": DESIGN}):
        _printed("trial init t.db d.toml --rehearsal --seed 1")
        token = _printed("user add t.db edc --role enroller")["token"]
        client = create_app(scara_core.Trial("t.db")).test_client()
        for path, body in REQUESTS:
            method = "POST" if body else "GET"
            headers = {"Authorization": f"Bearer {token}"}
            answer = client.open(f"/api/v1/{path}", method=method, json=body, headers=headers)
            facts |= {f"{method} {path} {answer.status_code}: {p}" for p in _paths(answer.json)}
    return facts


def _keys_printed(files, commands):
    with _folder_with(files):
        return {f"{command}: {path}" for command in commands for path in _paths(_printed(command))}


@contextlib.contextmanager
def _folder_with(files):
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for name, text in files.items():
            Path(name).write_text(text)
        yield


def _printed(command):
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.suppress(SystemExit):
        main([*command.split(), "--json"])
    return json.loads(out.getvalue())


def _paths(value, path=""):
    if isinstance(value, dict):
        for key, item in value.items():
            yield f"{path}.{key}"
            yield from _paths(item, f"{path}.{key}")
    elif isinstance(value, list):
        for item in value:
            yield from _paths(item, f"{path}[]")


_PARTS = (python_names, trial_results, flags, design_keys, json_keys, later_json_keys, api_keys)
PARTS = {part.__name__: part for part in _PARTS}

if __name__ == "__main__":
    surface = {name: sorted(part()) for name, part in PARTS.items()} | {"demands": demands()}
    print(json.dumps(surface, indent=0, sort_keys=True))
