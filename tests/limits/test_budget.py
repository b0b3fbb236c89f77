"""The budget follows the machine's memory."""

import threading

import pytest

from nightflow import child, memory
from nightflow_drivers import InputError


@pytest.mark.parametrize(
    ("groups", "files", "limits"),
    [
        (
            "0::/system.slice/nightflow.service",
            {"system.slice/memory.max": "700", "system.slice/nightflow.service/memory.max": "max"},
            [700],
        ),
        ("0::/", {"memory.max": "900", "memory.high": "800"}, [900, 800]),
        ("5:cpu:/a\n4:memory:/docker/a", {"memory/memory.limit_in_bytes": "600"}, [600]),
        ("0::/user.slice", {}, []),
    ],
)
def test_a_control_group_s_limits_are_found(tmp_path, groups, files, limits):
    texts = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (texts | {"proc/self/cgroup": groups}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert list(memory.group_limits(tmp_path)) == limits


def test_a_larger_machine_gives_a_child_more(monkeypatch):
    work = ("builtins:eval", "len(bytes(range(256)) * 2**20)")
    monkeypatch.setenv("NIGHTFLOW_MEMORY_MB", "1024")
    assert child.run(*work) == 2**28
    monkeypatch.setenv("NIGHTFLOW_MEMORY_MB", "512")
    with pytest.raises(InputError, match="too much memory"):
        child.run(*work)
    monkeypatch.setenv("NIGHTFLOW_MEMORY_MB", "1 GB")
    with pytest.raises(InputError, match='"1 GB" should be a whole number'):
        child.run(*work)


@pytest.mark.parametrize(("machine_mb", "waits"), [("512", True), ("2048", False)])
def test_computing_waits_for_heavy_work_only_where_memory_is_tight(monkeypatch, machine_mb, waits):
    def compute():
        with memory.worker_turn():
            done.set()

    monkeypatch.setenv("NIGHTFLOW_MEMORY_MB", machine_mb)
    done = threading.Event()
    with memory.heavy_turn():
        threading.Thread(target=compute).start()
        assert done.wait(0.2 if waits else 60) != waits
    assert done.wait(60)
