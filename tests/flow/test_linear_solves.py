import os
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pytest

from cgst_simulate.flow.linear import Factors, sparse_matrix
from cgst_simulate.interrupts import interruptibly


def test_factors_solve_as_a_dense_matrix_does():
    generator = np.random.default_rng(0)
    bands = -generator.random((5, 63))
    bands[0] = 5 + generator.random(63)
    matrix, target = sparse_matrix(bands, np.array([9, 1])), generator.normal(size=63)
    expected = np.linalg.solve(matrix.toarray(), target)
    np.testing.assert_allclose(Factors(matrix).solve(target), expected, rtol=1e-12)


def test_factors_solve_where_zeros_on_the_diagonal_force_pivoting():
    generator = np.random.default_rng(1)
    bands = 1 + generator.random((5, 12))
    bands[0] = 0
    matrix, target = sparse_matrix(bands, np.array([3, 1])), generator.normal(size=12)
    expected = np.linalg.solve(matrix.toarray(), target)
    np.testing.assert_allclose(Factors(matrix).solve(target), expected, rtol=1e-10)


def test_a_singular_matrix_raises_in_the_caller():
    with pytest.raises(RuntimeError, match="singular"):
        Factors(sparse_matrix(np.zeros((3, 4)), np.array([1])))


def test_an_interrupt_does_not_wait_for_the_work():
    released, finished = threading.Event(), threading.Event()

    def work():
        time.sleep(0.05)
        os.kill(os.getpid(), signal.SIGUSR1)
        released.wait(20)
        finished.set()

    def interrupt(*_):
        raise TimeoutError

    previous = signal.signal(signal.SIGUSR1, interrupt)
    try:
        with pytest.raises(TimeoutError):
            interruptibly(work)
        assert not finished.is_set()
    finally:
        released.set()
        signal.signal(signal.SIGUSR1, previous)


# Ctrl-C arrives once SuperLU holds memory in the other thread, which then stays busy.
INTERRUPTED_FACTORISATION = """
import os, signal, time
import cgst, cgst.cli
from cgst_simulate.flow import linear

def splu(*arguments, real=linear.splu, **options):
    factors = real(*arguments, **options)
    os.kill(os.getpid(), signal.SIGINT)
    time.sleep({seconds})
    print("factorised", flush=True)
    return factors

signal.signal(signal.SIGINT, signal.default_int_handler)
linear.splu = splu
try:
    {call}
except KeyboardInterrupt:
    pass
"""


@pytest.mark.parametrize(
    ("call", "seconds", "code", "waits"),
    [
        ("cgst.cli.main(['simulate', 'soil-2d', '-o', 'run.h5'])", 30, 130, False),
        ("cgst.simulate('soil-2d', 'run.h5')", 1, 0, True),
    ],
)
def test_exit_during_a_factorisation_is_clean(tmp_path, call, seconds, code, waits):
    program = INTERRUPTED_FACTORISATION.format(call=call, seconds=seconds)
    done = subprocess.run(
        [sys.executable, "-c", program], cwd=tmp_path, capture_output=True, text=True, check=False
    )
    assert done.returncode == code and "Error" not in done.stderr
    assert ("factorised" in done.stdout) == waits
