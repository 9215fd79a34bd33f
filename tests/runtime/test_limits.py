"""Limits that schedulers and containers set, and the kernel cache."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import hcbids
from hcbids.runtime import cores, machine


@pytest.mark.parametrize(
    ("membership", "contents"),
    [
        (
            "0::/job/step",
            {
                "job/cpu.max": "250000 100000",
                "job/step/cpu.max": "max 100000",
                "job/step/memory.max": "max",
                "job/memory.max": "9000",
                "job/memory.current": "8000",
                "job/memory.stat": "anon 5000\nactive_file 1000\ninactive_file 2000",
            },
        ),
        (
            "4:memory:/job\n2:cpu,cpuacct:/job",
            {
                "cpu/job/cpu.cfs_quota_us": "300000",
                "cpu/job/cpu.cfs_period_us": "100000",
                "cpu/cpu.cfs_quota_us": "-1",
                "cpu/cpu.cfs_period_us": "100000",
                "memory/job/memory.limit_in_bytes": "9000",
                "memory/job/memory.usage_in_bytes": "8000",
                "memory/job/memory.stat": "total_inactive_file 3000",
            },
        ),
    ],
)
def test_control_groups(tmp_path, monkeypatch, membership, contents):
    for name, text in (contents | {"membership": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(machine, "_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(machine, "_ROOT", tmp_path)
    monkeypatch.setattr(cores, "available", lambda: 64)
    monkeypatch.setattr(cores, "_quotas", cores._quotas.__wrapped__)
    for name in ("NUMBA_NUM_THREADS", "SLURM_CPUS_PER_TASK"):
        monkeypatch.delenv(name, raising=False)
    assert (cores.allowed(), machine.available_memory()) == (3, 4000)
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "2")
    assert cores.allowed() == 2


def test_the_kernel_cache_never_fails_a_run_or_serves_an_old_kernel(tmp_path):
    shutil.copytree(Path(hcbids.__file__).parent, tmp_path / "hcbids", ignore=shutil.ignore_patterns("__pycache__"))
    helper = tmp_path / "hcbids/probe_helper.py"
    helper.write_text("from hcbids.runtime.jit import helper\n@helper\ndef step(): return 1\n")
    (tmp_path / "hcbids/probe.py").write_text(
        "from hcbids.runtime.jit import kernel\nfrom hcbids.probe_helper import step\n@kernel\ndef f(): return step()\n"
    )

    def value_and_hits(before="", **variables):
        script = f"{before}\nfrom hcbids.probe import f; print(f(), len(f.stats.cache_hits))"
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")} | variables
        return subprocess.check_output(
            [sys.executable, "-B", "-c", script], cwd=tmp_path, env=environment, text=True
        ).split()

    assert value_and_hits("import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))") == ["1", "0"]
    assert [value_and_hits(), value_and_hits(NUMBA_CPU_NAME="generic"), value_and_hits()] == [["1", "0"]] * 2 + [
        ["1", "1"]
    ]
    for path in (tmp_path / "cache").rglob("*.nb?"):
        path.write_bytes(b"damaged")
    assert value_and_hits() == ["1", "0"]
    helper.write_text(helper.read_text().replace("return 1", "return 2"))
    assert value_and_hits() == ["2", "0"]


def test_a_second_process_loads_the_real_kernels_from_the_cache(tmp_path):
    script = """
import numpy, hcbids
from numba.core import event
with event.install_recorder("numba:compile") as recorder:
    hcbids.estimate(numpy.random.rand(30, 5), "cumulant")
print(len(recorder.buffer))
"""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    first, second = (int(subprocess.check_output([sys.executable, "-c", script], env=environment)) for _ in range(2))
    assert first > 0 and second == 0
