"""Limits are read from a made-up tree of control groups, laid out as the kernel's documentation has it."""

import os
import sys

import psutil
import pytest

from fairpd_cli import containers
from fairpd_cli.parallel.options import Options
from fairpd_cli.parallel.shares import Share

GB = 10**9
UNIFIED = {
    "self": "0::/batch/job/step",
    "batch/job/cpu.max": "250000 100000",
    "batch/job/step/cpu.max": "max 100000",
    "batch/job/memory.max": 6 * GB,
    "batch/job/memory.current": 5 * GB,
    "batch/job/memory.stat": f"anon {GB}\nactive_file {GB}\ninactive_file {3 * GB}",
    "batch/job/step/memory.max": "max",
}
FIRST_VERSION = {
    "self": "4:memory:/docker/1f\n2:cpu,cpuacct:/docker/1f\n0::/",
    "cpu/cpu.cfs_quota_us": 300000,
    "cpu/cpu.cfs_period_us": 100000,
    "memory/memory.limit_in_bytes": 6 * GB,
    "memory/memory.usage_in_bytes": 3 * GB,
    "memory/memory.stat": f"inactive_file 0\ntotal_inactive_file {2 * GB}",
}
UNLIMITED = {"self": "2:cpu:/", "cpu/cpu.cfs_quota_us": -1, "cpu/cpu.cfs_period_us": 100000}


@pytest.fixture
def large_machine(tmp_path, monkeypatch):
    free = psutil.virtual_memory()._replace(available=500 * GB)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: free)
    monkeypatch.setattr(os, "sched_getaffinity", lambda process: range(128), raising=False)
    monkeypatch.delenv("FAIRPD_THREADS", raising=False)
    monkeypatch.setattr(containers, "MEMBERSHIP", tmp_path / "self")
    monkeypatch.setattr(containers, "MOUNTS", tmp_path)
    containers.core_quota.cache_clear()
    yield tmp_path
    containers.core_quota.cache_clear()


@pytest.mark.parametrize(
    ("files", "jobs", "memory"), [(UNIFIED, 3, 5), (FIRST_VERSION, 3, 5), (UNLIMITED, 128, 500), ({}, 128, 500)]
)
def test_the_default_jobs_and_memory_keep_within_the_group(large_machine, files, jobs, memory):
    for name, text in files.items():
        (large_machine / name).parent.mkdir(parents=True, exist_ok=True)
        (large_machine / name).write_text(f"{text}\n")
    share = Share(Options())
    assert (share.jobs, share.memory) == (jobs, memory * GB)


@pytest.mark.parametrize("jobs", [None, 100])
def test_windows_gets_at_most_61_processes(large_machine, monkeypatch, jobs):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", "win32")
        share = Share(Options(jobs=jobs))
    assert share.jobs == 61
