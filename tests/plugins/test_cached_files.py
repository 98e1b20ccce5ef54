"""Whatever a shared or damaged cache holds, a process runs only the code that is meant for it.

Each run has a process of its own, because wrong machine code would end pytest's.
"""

import os
import shutil
import subprocess
import sys
from typing import NamedTuple

import pytest

SCRIPT = """
import sys
import numpy as np
from scara_plugins._compiling import entry_point

@entry_point
def double(values):
    return 2 * values[0]

@entry_point
def triple(values):
    return 3 * values[0]

values = np.array([7], sys.argv[1])
assert (double(values), triple(values)) == (14, 21)
print(sum(double.stats.cache_misses.values()) + sum(triple.stats.cache_misses.values()))
"""


class Process(NamedTuple):
    dtype: str = "float64"
    cpu_name: str | None = None
    cpu_features: str | None = None


@pytest.fixture(scope="module")
def script(tmp_path_factory):
    path = tmp_path_factory.mktemp("script") / "multiples.py"
    path.write_text(SCRIPT)
    return path


def compilations(script, cache, process, **options):
    """Run the script, which checks its own answers, and count what it had to compile."""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache), "PYTHONDONTWRITEBYTECODE": "1"}
    if process.cpu_name is not None:
        environment["NUMBA_CPU_NAME"] = process.cpu_name
    if process.cpu_features is not None:
        environment["NUMBA_CPU_FEATURES"] = process.cpu_features
    command = [sys.executable, script, process.dtype]
    return int(subprocess.check_output(command, env=environment, timeout=300, **options))


def files_in(cache):
    return sorted(path for path in cache.rglob("*") if path.is_file())


@pytest.fixture(scope="module")
def sound_cache(script, tmp_path_factory):
    cache = tmp_path_factory.mktemp("cache")
    assert compilations(script, cache, Process()) == 2
    return cache


@pytest.mark.parametrize(
    ("one", "other"),
    [
        (Process(cpu_features=""), Process(cpu_name="generic", cpu_features="")),
        (Process(), Process(cpu_features="")),
        (Process(), Process(dtype="int64")),
    ],
    ids=["the CPU's name", "the CPU's features", "the arguments' types"],
)
def test_processes_that_compile_at_once_never_write_the_same_file(script, tmp_path, one, other):
    # In a race, each finds the cache empty.
    names = []
    for process, cache in ((one, tmp_path / "one"), (other, tmp_path / "other")):
        compilations(script, cache, process)
        names.append({path.name for path in files_in(cache)})
    assert names[0].isdisjoint(names[1])

    shutil.copytree(tmp_path / "other", tmp_path / "one", dirs_exist_ok=True)
    assert compilations(script, tmp_path / "one", one) == 0


def zero_the_machine_code(contents):
    """It comes first in the file. The rest stays whole, so that it can still be unpickled."""
    return [content[:250] + bytes(500) + content[750:] for content in contents]


def change_one_bit(contents):
    return [content[:900] + bytes([content[900] ^ 1]) + content[901:] for content in contents]


def cut_short(contents):
    return [content[: len(content) // 2] for content in contents]


def empty(contents):
    return [b"" for _ in contents]


def swap(contents):
    return contents[::-1]


@pytest.mark.parametrize("damage", [zero_the_machine_code, change_one_bit, cut_short, empty, swap])
def test_damaged_files_are_compiled_again_and_replaced(script, sound_cache, tmp_path, damage):
    cache = shutil.copytree(sound_cache, tmp_path / "cache")
    files = sorted(cache.rglob("*.nbc"))
    damaged = damage([file.read_bytes() for file in files])
    for file, content in zip(files, damaged, strict=True):
        file.write_bytes(content)
    assert compilations(script, cache, Process()) == 2
    assert compilations(script, cache, Process()) == 0


def test_a_disk_that_fills_up_is_left_without_a_part_of_a_file(script, tmp_path):
    resource = pytest.importorskip("resource")

    def allow_only_small_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))

    assert compilations(script, tmp_path, Process(), preexec_fn=allow_only_small_files) == 2
    assert files_in(tmp_path) == []
