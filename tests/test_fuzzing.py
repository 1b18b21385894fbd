"""No bytes can take a decoder outside its buffers. `test_plugin` does the same for the plugin."""

import os
import signal
import subprocess

import pytest
from fuzzing import fuzz
from support import python_command


def test_mutants_under_bounds_checks():
    assert fuzz(NUMBA_BOUNDSCHECK="1").endswith(" 0 guarded\n")


def test_mutants_between_guard_pages(guarded):
    assert not fuzz("--seed", 1, **guarded).endswith(" 0 guarded\n")


@pytest.mark.parametrize(("side", "index"), [(1, 2048), (-1, -1)])
def test_the_guard_pages_stop_a_stray_read(guarded, side, index):
    code = f"""
        import ctypes, numpy
        ctypes.c_int.in_dll(ctypes.CDLL(None), "guard_side").value = {side}
        array = numpy.empty(2048, "u1")
        ctypes.string_at(array.ctypes.data + {index}, 1)
    """
    assert subprocess.call(python_command(code), env=os.environ | guarded) == -signal.SIGSEGV
