import json
import os
from types import SimpleNamespace

import pytest
from hypothesis import HealthCheck, settings

from scara_core.cli.app import main

_shared = {"deadline": None, "database": None, "suppress_health_check": list(HealthCheck)}
settings.register_profile("quick", max_examples=40, derandomize=True, **_shared)
settings.register_profile("thorough", max_examples=2000, **_shared)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "quick"))

# These start processes, run the manual, draw reports, try every plugin or simulate at length.
SLOW = (
    *("docs/test_examples.py", "report/test_browser.py", "cli/test_start_up.py"),
    *("serve/test_whole_trial.py", "serve/test_kills.py", "live/test_processes.py"),
    *("runs/test_cluster.py", "runs/test_execution.py", "runs/test_saved.py"),
    *("registry/test_workers.py", "plugins/test_code_cache.py", "response/test_incremental.py"),
    *("report/test_study_report.py", "report/test_model_reports.py"),
    *("testing/test_registered.py", "testing/test_reports.py", "testing/test_joint_designs.py"),
    *("invariants/test_names.py", "invariants/test_one_trial.py", "invariants/test_protocol.py"),
    *("invariants/test_equivalent_data.py", "invariants/test_overwhelming_effects.py"),
    *("theory/test_theorems.py", "engine/test_survival.py"),
    *("plugins/test_cached_files.py", "engine/test_memory.py"),
)


def pytest_itemcollected(item):
    if item.path.as_posix().endswith(SLOW):
        item.add_marker("slow")


@pytest.fixture
def scara(capsys):
    """Run the command in this process: `scara("plugins", "--json").json`."""

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as exit_info:
            main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        parsed = json.loads(out) if "--json" in arguments and out else None
        return SimpleNamespace(code=exit_info.value.code or 0, out=out, err=err, json=parsed)

    return run
