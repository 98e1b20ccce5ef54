"""Writing a plugin package to start from."""

import importlib.util
import keyword
import re
import sys
from importlib import metadata, resources
from os import PathLike
from pathlib import Path
from string import Template
from typing import Literal, TypeAlias

from scara_core.base.errors import InputError, shown
from scara_core.base.fields import coerce
from scara_core.registry.discovery import Registry

Category: TypeAlias = Literal["allocation", "stopping", "response", "covariates", "estimand"]

_OTHER_SECTIONS = {
    "response": 'kind = "logistic"',
    "allocation": 'kind = "skewed"',
    "stopping": 'kind = "fixed"\nn = 200',
    "covariates": 'kind = "normal"',
    "estimand": "",
}
_ARGUMENTS = {"response": 'formula="y ~ x", better="higher"', "covariates": 'name="x"'}


def new_plugin(
    name: str, *, category: Category = "allocation", directory: str | PathLike[str] = "."
) -> Path:
    """Write the folder `name` in `directory`, and return its path.

    It holds a package with one working component, its tests and a design file. The component's
    kind is `name` in lower case with underscores, less any "scara_" in front.
    """
    category = coerce(category, Category, "category")
    name = coerce(name, str, "name")
    if not (re.fullmatch(r"[A-Za-z]([-_]?[A-Za-z0-9])*", name) and len(name) <= 40):
        raise InputError(
            f"the name {shown(name)} must be up to 40 letters and digits that start with a letter, "
            "with - or _ between words, like my_rule. Give the folder to write it in separately."
        )
    module = name.lower().replace("-", "_")
    kind = module.removeprefix("scara_")
    folder = Path(directory) / name
    if folder.exists() and not (folder.is_dir() and not any(folder.iterdir())):
        raise InputError(f"{folder} exists already. Choose another name, or move it away.")
    _require_free(name, module, kind, category)
    words = _OTHER_SECTIONS | {
        category: f'kind = "{kind}"',
        "name": name,
        "module": module,
        "kind": kind,
        "category": category,
        "cls": _class_name(kind, category),
        "arguments": _ARGUMENTS.get(category, ""),
    }
    if category == "estimand":
        words["stopping"] = 'kind = "contrast"\ndelta = 0.1'
        words["estimand"] = f"\n[estimand]\n{words['estimand']}\n"
    files = {
        "pyproject.toml": "pyproject.toml",
        "README.md": "README.md",
        "design.toml": "design.toml",
        f"src/{module}/__init__.py": f"{category}.py",
        f"tests/test_{module}.py": "test.py",
    }
    for path, template in files.items():
        (folder / path).parent.mkdir(parents=True, exist_ok=True)
        text = Template(_template(template)).substitute(words)
        (folder / path).write_text(text, encoding="utf-8")
    return folder


def _template(name: str) -> str:
    return (resources.files(__package__) / "templates" / f"{name}.txt").read_text(encoding="utf-8")


def _require_free(name: str, module: str, kind: str, category: str) -> None:
    """Installing the package must not replace or hide anything."""
    if any((e.category, e.kind) == (category, kind) for e in Registry.installed().components):
        raise InputError(f"the {category} kind {kind!r} is installed already. Choose another name.")
    spec = None if module in sys.modules else importlib.util.find_spec(module)
    # A script or folder of that name where the user stands is not an installed module.
    installed = spec and spec.origin and Path(spec.origin).parent != Path.cwd()
    reserved = {*keyword.kwlist, *sys.stdlib_module_names, *sys.modules, "tests", "src"}
    if installed or module in reserved or any(metadata.distributions(name=name)):
        raise InputError(
            f"the name {name!r} is taken, by Python or an installed package. "
            f"Choose another, such as 'my_{module}'."
        )


def _class_name(kind: str, category: str) -> str:
    name = "".join(word.capitalize() for word in kind.split("_"))
    imports = re.findall(r"^from .*", _template(f"{category}.py") + _template("test.py"), re.M)
    taken = keyword.iskeyword(name) or name in re.findall(r"\w+", " ".join(imports))
    return f"My{name}" if taken or name[0].isdigit() else name
