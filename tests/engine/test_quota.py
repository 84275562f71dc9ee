import os

import pytest

from napari_l1deblur.engine import memory, quota

MB = 10**6


@pytest.fixture
def machine(tmp_path, monkeypatch):
    def lay_out(membership, root, system, files):
        (tmp_path / "cgroup").write_text(membership)
        (tmp_path / "mountinfo").write_text(f"9 8 0:1 {root} {tmp_path}/fs rw - {system}\n")
        for name, text in files.items():
            (tmp_path / "fs" / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / "fs" / name).write_text(str(text))
        monkeypatch.setattr(quota, "_PROCESS", tmp_path)
        monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)

    return lay_out


def test_the_limits_of_a_batch_job_hold_for_its_steps(machine):
    files = {
        "job/memory.max": 200 * MB,
        "job/memory.current": 150 * MB,
        "job/memory.stat": f"anon 5\nactive_file {10 * MB}\ninactive_file {20 * MB}\n",
        "job/cpu.max": "250000 100000",
        "job/step/memory.max": "max",
        "job/step/cpu.max": "max 100000",
    }
    machine("0::/job/step\n", "/", "cgroup2 cgroup2 rw", files)
    assert (memory.available_bytes(), quota.available_cores()) == (80 * MB, 3)


@pytest.mark.parametrize(("root", "folder"), [("/", "docker/a/"), ("/docker/a", "")])
def test_version_1_groups_on_the_host_and_in_a_container(machine, root, folder):
    files = {
        "memory.limit_in_bytes": 100 * MB,
        "memory.usage_in_bytes": 60 * MB,
        "memory.stat": f"total_inactive_file {10 * MB}\n",
        "cpu.cfs_quota_us": 200000,
        "cpu.cfs_period_us": 100000,
    }
    files = {folder + name: text for name, text in files.items()}
    machine("4:cpu,memory:/docker/a\n", root, "cgroup cgroup rw,cpu,memory", files)
    assert (memory.available_bytes(), quota.available_cores()) == (50 * MB, 2)


def test_a_group_without_limits_leaves_the_whole_machine(machine):
    files = {"cpu.cfs_quota_us": -1, "cpu.cfs_period_us": 100000}
    machine("1:cpu:/\n", "/", "cgroup cgroup rw,cpu", files)
    assert quota.available_cores() == 64 and memory.available_bytes() > 100 * MB


def test_a_dask_workers_limit_counts_inside_it_and_for_its_tiles():
    from distributed import Client

    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with Client(n_workers=1, threads_per_worker=4, memory_limit=800 * MB, **local) as client:
        assert 0 < client.submit(memory.available_bytes).result() < 800 * MB
        assert memory.bytes_per_tile() == 200 * MB
