"""Compiled code follows its sources, and a bad cache costs only time."""

import errno
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numba.core.caching
import numpy as np
import pytest

import scara_plugins
from scara_plugins._compiling import entry_point

ENTRY = """
from scara_plugins._compiling import entry_point
from scara_plugins.sample import inner

@entry_point
def run():
    return inner.value()
"""
INNER = """
from scara_plugins._compiling import compiled
from scara_plugins.sample.constants import VALUE

@compiled
def value():
    return VALUE
"""


def first(values):
    return values[0]


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    return tmp_path


def refuse(*_):
    raise OSError(errno.EROFS, "Read-only file system")


def loads_from_disk():
    function = entry_point(first)
    assert function(np.array([3.0])) == 3
    return bool(function.stats.cache_hits)


def test_a_change_in_an_imported_file_is_compiled(tmp_path):
    package = shutil.copytree(
        Path(scara_plugins.__file__).parent,
        tmp_path / "scara_plugins",
        ignore=shutil.ignore_patterns("__pycache__"),
    )
    (sample := package / "sample").mkdir()
    for name, text in {"__init__": "", "entry": ENTRY, "inner": INNER}.items():
        (sample / f"{name}.py").write_text(text)
    script = "from scara_plugins.sample.entry import run; print(run())"
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "1"}
    for value in (1, 2):
        (sample / "constants.py").write_text(f"VALUE = {value}")
        command = [sys.executable, "-c", script]
        assert int(subprocess.check_output(command, cwd=tmp_path, env=environment)) == value


def test_code_runs_when_there_is_no_folder_to_write_to(cache, monkeypatch):
    monkeypatch.setattr(numba.core.caching._CacheLocator, "ensure_cache_path", refuse)
    assert [loads_from_disk(), loads_from_disk()] == [False, False]


def test_code_runs_when_its_folder_is_lost_after_the_import(cache):
    function = entry_point(first)
    (folder,) = cache.iterdir()
    folder.rmdir()
    folder.write_text("A file now stands in the folder's place.")
    assert function(np.array([3.0])) == 3


def test_one_line_says_that_code_is_being_compiled(tmp_path):
    script = tmp_path / "twice.py"
    script.write_text(
        "from scara_plugins._compiling import entry_point\n"
        "@entry_point\ndef one():\n    return 1\n"
        "@entry_point\ndef two():\n    return 2\n"
        "print(one() + two())\n"
    )
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    first_run, second_run = (
        subprocess.run([sys.executable, script], env=environment, capture_output=True, check=True)
        for _ in range(2)
    )
    (line,) = first_run.stderr.splitlines()
    assert line.startswith(b"Compiling")
    assert (first_run.stdout.strip(), second_run.stderr) == (b"3", b"")
