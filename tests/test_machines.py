"""Memory limits, MKL's layers, threads and forks."""

import _thread
import math
import os
import signal
import subprocess
import sys
import threading

import psutil
import pytest
import scipy.linalg  # noqa: F401  (loads its own OpenBLAS)
from threadpoolctl import ThreadpoolController, threadpool_limits

from fpsusy.linalg import mkl
from fpsusy.linalg.threads import interruptibly, one_blas_thread
from fpsusy.memory import cgroup_limit, machine_memory

V1 = "30 25 0:26 {} /sys/fs/cgroup/memory rw shared:9 - cgroup cgroup rw,memory\n"
V2 = "30 25 0:26 / /sys/fs/cgroup rw - cgroup2 cgroup2 rw\n"
SOLVE = """
import multiprocessing, numpy as np, scipy.sparse as sparse
from fpsusy.linalg.mkl import product
from fpsusy.linalg.solvers.pardiso import Pardiso
from fpsusy.linalg.threads import in_parallel, one_blas_thread

def solve(_):
    line = sparse.diags([-0.2, 0.5, -0.25], [-1, 0, 1], (120, 120))
    matrix = sparse.csr_array(sparse.kronsum(line, line))
    x = np.cos(np.arange(120**2))
    with one_blas_thread():
        (b,) = {tuple(b) for b in in_parallel(matrix.dot, [x, x])}
        assert np.allclose(product(matrix, x), b)
        assert np.allclose(Pardiso(matrix, False, True).solve(b), x)

solve(0)
if "fork" in multiprocessing.get_all_start_methods():
    with multiprocessing.get_context("fork").Pool(1) as pool:
        pool.map_async(solve, [0]).get(60)
"""


@pytest.mark.parametrize(
    ("membership", "mounts", "files", "limit"),
    [
        ("0::/", V2, {"memory.max": "4000"}, 4000),
        ("0::/", V2, {"memory.max": "max"}, math.inf),
        ("0::/job/task", V2, {"job/memory.max": "3000", "job/task/memory.max": "max"}, 3000),
        ("4:memory:/job/task", V1.format("/"), {"memory/job/memory.limit_in_bytes": "2000"}, 2000),
        ("4:memory:/box/7", V1.format("/box/7"), {"memory/memory.limit_in_bytes": "1000"}, 1000),
        ("3:cpu:/job", "", {"memory/job/memory.limit_in_bytes": "2000"}, math.inf),
    ],
)
def test_the_tightest_control_group_holds(tmp_path, membership, mounts, files, limit):
    texts = {"proc/self/cgroup": membership, "proc/self/mountinfo": mounts}
    texts |= {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in texts.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert cgroup_limit(tmp_path) == limit


def test_there_is_no_more_memory_than_the_machine_has():
    assert 0 < machine_memory() <= psutil.virtual_memory().total


@pytest.mark.skipif(not mkl.available(), reason="needs the fast extra")
@pytest.mark.parametrize(
    ("interface", "layer"),
    [("ILP64", "INTEL"), ("LP64", "TBB"), ("GNU,LP64", "GNU"), ("", "PGI")],
)
def test_mkl_solves_in_any_layer_and_after_a_fork(interface, layer):
    layers = {"MKL_INTERFACE_LAYER": interface, "MKL_THREADING_LAYER": layer}
    environment = os.environ | layers | {"OMP_NUM_THREADS": "2"}
    run = subprocess.run([sys.executable, "-c", SOLVE], env=environment, capture_output=True)
    assert run.returncode == 0, run.stderr
    assert layer != "PGI" or b"MKL uses one thread" in run.stderr


@pytest.mark.skipif(not mkl.available() or os.name != "posix", reason="needs MKL, and links")
def test_an_mkl_that_pip_does_not_list_is_found(tmp_path, monkeypatch):
    (tmp_path / "lib").mkdir()
    (tmp_path / "lib" / "libmkl_rt.so.2").symlink_to(mkl.library().functions._name)
    monkeypatch.setattr(mkl.metadata, "files", lambda name: None)
    monkeypatch.setattr(sys, "prefix", str(tmp_path))
    assert mkl.library.__wrapped__().functions._name.startswith(str(tmp_path))


def test_the_limit_on_blas_lasts_until_the_last_thread_leaves():
    openblas = ThreadpoolController().select(internal_api="openblas")

    def counts():
        return [library.num_threads for library in openblas.lib_controllers]

    entered = threading.Event()
    may_leave = threading.Event()

    def hold():
        with one_blas_thread():
            entered.set()
            may_leave.wait()

    if not counts():
        pytest.skip("NumPy has another BLAS")
    other = threading.Thread(target=hold, daemon=True)
    limiter = threadpool_limits(2, "blas")  # as a block, it would bar other threads from changes
    before = counts()
    with one_blas_thread():
        other.start()
        entered.wait()
    while_held = counts()
    may_leave.set()
    other.join()
    afterwards = counts()
    with limiter:  # which restores the counts
        assert while_held.count(2) < before.count(2) and afterwards == before


def test_ctrl_c_ends_the_wait_for_a_long_call():
    finished = threading.Event()

    def work():
        _thread.interrupt_main()
        finished.wait(30)

    # A shell starts background jobs with Ctrl-C ignored.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            interruptibly(work)
    finally:
        finished.set()
        signal.signal(signal.SIGINT, before)
    assert interruptibly(lambda: 7) == 7
