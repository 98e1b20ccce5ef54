"""Opening a saved simulation or comparison."""

from os import PathLike
from pathlib import Path

from scara_core.base.errors import InputError
from scara_core.base.fields import coerce
from scara_core.design.size_limits import MAX_REPLICATES
from scara_core.engine.results import join
from scara_core.registry.discovery import Registry
from scara_core.runs.manifest import NAME, SavedCell, read_manifest
from scara_core.runs.store import read_chunks, unbroken
from scara_core.studies.comparison import Comparison
from scara_core.studies.own_metrics import OwnMetrics, checked
from scara_core.studies.result import Simulation


def load_run(
    folder: str | PathLike[str],
    *,
    registry: Registry | None = None,
    metrics: OwnMetrics | None = None,
) -> Simulation | Comparison:
    """Open what `simulate` or `compare` saved with `out`. No code from the folder is run.

    Args:
        folder: The run's folder.
        registry: The plugins that the design, the scenario and replays need. Metrics need none.
        metrics: Your own, as for `simulate`. They are not saved, so give them again.

    Returns:
        The result. An unfinished run gives its replicates up to the first gap, with a warning.

    Examples:
        >>> from scara_core import load_run, simulate
        >>> _ = simulate(design, scenario, replicates=5, seed=1, out="run")
        >>> load_run("run").replicates
        5
    """
    path: Path = coerce(folder, Path, "folder")
    if path.name == NAME and path.is_file():
        path = path.parent
    if not (path / NAME).exists():
        why = "it is a file" if path.exists() else "there is no such folder"
        why = f"it holds no {NAME}" if path.is_dir() else why
        raise InputError(f"{path} is not a saved run: {why}. Give the folder that --out named.")
    manifest = read_manifest(path)
    done = read_chunks(path, manifest, MAX_REPLICATES)
    count = min(map(unbroken, done))
    if not count:
        raise InputError(
            f"the run in {path} has not finished its first replicates. "
            "Repeat the command that started it."
        )
    notes: tuple[str, ...] = ()
    if count < manifest.replicates:
        notes = (
            f"The run is unfinished: these are the first {count:,} of {manifest.replicates:,} "
            "replicates. Repeat its command to finish it.",
        )
    grid = manifest.comparison
    results = [
        Simulation(
            SavedCell(cell, path, registry),
            manifest.seed,
            {name: values[:count] for name, values in join(done.pop(0)).items()},
            manifest.versions,
            () if grid else notes,
        )._with(checked(metrics))
        for cell in manifest.cells
    ]
    return Comparison(grid, results, notes) if grid else results[0]
