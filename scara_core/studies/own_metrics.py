"""Metrics that the user defines, as functions of the table with one row per trial."""

import inspect
import runpy
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from scara_core.base.arrays import Floats
from scara_core.base.errors import InputError, shown, suggestion
from scara_core.base.keys import Key
from scara_core.base.trial_files import refuse_reading
from scara_core.runs.metrics import METRIC_NAMES

if TYPE_CHECKING:
    import pandas as pd

OwnMetrics: TypeAlias = Mapping[str, Callable[["pd.DataFrame"], Any]]


def checked(metrics: OwnMetrics | None) -> OwnMetrics:
    if metrics is None:
        return {}
    if not isinstance(metrics, Mapping) or not all(map(callable, metrics.values())):
        raise InputError(
            f"metrics must be a dict of functions by name, not {shown(metrics)}. "
            'Write, say, {"small": lambda trials: trials["sample_size"] < 200}.'
        )
    for name in metrics:
        if not (isinstance(name, str) and name.isidentifier()):
            raise InputError(f"a metric is called {shown(name)}. Use letters, digits and _.")
        if Key.parse(name).family in METRIC_NAMES:
            raise InputError(f"scara has a metric called {shown(name)}. Give yours another name.")
    return dict(metrics)


def own_values(metrics: OwnMetrics, trials: "pd.DataFrame") -> dict[str, Floats]:
    """Each metric in each trial. Each function gets a copy of the table."""
    return {name: _values(name, function, trials.copy()) for name, function in metrics.items()}


def _values(name: str, function: Callable[..., Any], trials: "pd.DataFrame") -> Floats:
    import pandas as pd

    count, known = len(trials), list(trials.columns)
    if name in known:
        raise InputError(f"the trials' table has a column {shown(name)}. Rename your metric.")
    try:
        answer = function(trials)
    except Exception as error:
        if isinstance(error, KeyError) and error.args and isinstance(key := error.args[0], str):
            raise InputError(
                f"the metric {shown(name)} asks for {shown(key)}, which is not a column of the "
                f"trials' table. {suggestion(key, known)}"
            ) from error
        raise InputError(
            f"the metric {shown(name)} raised {type(error).__name__}: {error}. Mend its function, "
            "which takes the table with one row per trial."
        ) from error
    if isinstance(answer, pd.Series) and answer.index.sort_values().equals(pd.RangeIndex(count)):
        answer = answer.sort_index()  # Paired differences need the replicates' order.
    values = np.asarray(answer)
    if values.shape != (count,) or values.dtype.kind not in "biuf" or np.isinf(values).any():
        raise InputError(
            f"the metric {shown(name)} must return one finite number or truth value for each row "
            f"of the table, or NaN to leave a trial out. For {count:,} rows it returned "
            f"{shown(values.tolist())}."
        )
    return values.astype(float)


def from_file(path: Path | None) -> OwnMetrics:
    """Run a Python file. Its functions are the metrics, but for those that start with _."""
    if path is None:
        return {}
    refuse_reading(path, "a Python file")
    if not path.is_file():
        raise InputError(f"there is no file {path}. Give --metrics a Python file.")
    module = "scara_own_metrics"
    try:
        names = runpy.run_path(str(path), run_name=module)
    except (Exception, SystemExit) as error:
        raise InputError(f"cannot run {path}: {type(error).__name__}: {error}.") from error
    found = {
        name: value
        for name, value in names.items()
        if inspect.isfunction(value) and value.__module__ == module and not name.startswith("_")
    }
    if not found:
        raise InputError(
            f"{path} defines no metric. Write a function for each, such as "
            'def small(trials): return trials["sample_size"] < 200.'
        )
    return checked(found)
