"""The cache of compiled code, damaged in every way that a disk or an upgrade can damage it."""

import errno
import importlib
import os
import sys

import numba
import pytest

STEP = """
from fairmesh.planners.common.compiled import inner

@inner
def step(x):
    return x + {}
"""
LOOP = """
from cached_step import step
from fairmesh.planners.common.compiled import compiled

@compiled
def loop(x):
    return step(x)
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    (tmp_path / "cached_step.py").write_text(STEP.format(1))
    (tmp_path / "cached_loop.py").write_text(LOOP)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path


def next_run():
    """What the loop makes of 1 after a fresh import, and whether it came from the cache."""
    loop = importlib.import_module("cached_loop").loop
    try:
        return loop(1), bool(loop.stats.cache_hits)
    finally:
        del sys.modules["cached_loop"], sys.modules["cached_step"]


def zeroed_in_the_middle(data):
    return data[: len(data) // 2] + bytes(64) + data[len(data) // 2 + 64 :]


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("damage", [lambda _: b"", lambda data: data[:-20], zeroed_in_the_middle])
def test_a_damaged_cache_is_replaced(folder, suffix, damage):
    assert next_run() == (2, False)
    [file] = folder.rglob(f"*.{suffix}")
    file.write_bytes(damage(file.read_bytes()))
    assert [next_run(), next_run()] == [(2, False), (2, True)]


def test_a_full_disk_costs_only_the_time_to_compile(folder, monkeypatch):
    def no_space(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "replace", no_space)
    assert [next_run(), next_run()] == [(2, False), (2, False)]


def test_a_change_to_an_inner_function_in_another_file_is_compiled(folder):
    assert next_run() == (2, False)
    (folder / "cached_step.py").write_text(STEP.format(5))
    assert next_run() == (6, False)
