"""Python with the library: the same results as from Numba, with no need of Numba."""

import os
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from cases import BOUNDED, EXACT, ON_GRIDS, accumulation, cover, sprinkled
from support import field, in_new_process, land, python_command

import sciencecodec as sc
from sciencecodec.interface import EFFORTS
from sciencecodec.native import build
from sciencecodec.native.library import INSTALLED_LIBRARY, LIBRARY_VARIABLE

PROJECT = Path(__file__).parents[2]
COMPRESS_ALL = """
    import pathlib, pickle, sciencecodec as sc
    cases = pickle.loads(pathlib.Path("cases").read_bytes())
    chunks = {name: sc.compress(array, **settings) for name, (array, settings) in cases.items()}
    pathlib.Path("chunks").write_bytes(pickle.dumps(chunks))
"""
WHICH = "from sciencecodec.native.library import find_library; print(bool(find_library()))"


@pytest.mark.parametrize("other", [{LIBRARY_VARIABLE: "none"}, {"SCIENCECODEC_CPU": "plain"}])
def test_numba_and_the_plain_code_write_the_same_bytes(library, other):
    cases = {name: (array, {}) for name, array in (EXACT | ON_GRIDS).items()}
    cases |= {f"bounded {name}": case for name, case in BOUNDED.items()}
    cases["tiled"] = np.where(land((3, 901, 801)), np.nan, field((3, 901, 801))), {"abs_error": 0.1}
    for effort in EFFORTS:
        cases[f"smooth {effort}"] = (
            field((9, 130, 170), noise=0),
            {"abs_error": 0.1, "effort": effort},
        )
        cases[f"lossless {effort}"] = field(), {"effort": effort}
    for dtype in ("f2", "f4", "f8", "i2"):
        cases[f"sentinel {dtype}"] = sprinkled(field(dtype=dtype), [-999]), {"abs_error": 1.3}
        cases[f"saturated {dtype}"] = cover(2, 97, dtype), {"abs_error": 1.3}
        cases[f"accumulated {dtype}"] = accumulation(dtype), {"range_error": 0.03}
        cases[f"in order {dtype}"] = accumulation(dtype), {"abs_error": 1.3, "keep_order": True}
    Path("cases").write_bytes(pickle.dumps(cases))
    in_new_process(COMPRESS_ALL, **other)
    chunks = pickle.loads(Path("chunks").read_bytes())
    for name, (array, settings) in pickle.loads(Path("cases").read_bytes()).items():
        assert sc.compress(array, **settings) == chunks[name], name


def test_the_wheel_works_with_numba_uninstalled(tmp_path):
    (wheel,) = PROJECT.glob("dist/*.whl")
    python, variables = tmp_path / "venv/bin/python", dict(os.environ)
    del variables[LIBRARY_VARIABLE]
    for command in (
        [sys.executable, "-m", "venv", "venv"],
        [python, "-m", "pip", "install", "--quiet", "--no-compile", wheel],
        [python, "-m", "pip", "uninstall", "--quiet", "--yes", "numba", "llvmlite"],
        [python, Path(__file__).with_name("without_numba.py")],
    ):
        subprocess.run(command, env=variables, check=True)
    other = "import sciencecodec as sc; sc.compress([1.0], method='ei')"
    failed = subprocess.run([python, "-c", other], env=variables, capture_output=True, text=True)
    assert "pip install numba" in failed.stderr


def test_the_library_needs_no_jit(library):
    script = Path(__file__).with_name("without_numba.py")
    subprocess.run(
        [sys.executable, script], env=os.environ | {"NUMBA_DISABLE_JIT": "1"}, check=True
    )


def test_a_library_from_other_source_is_not_used(library, tmp_path):
    package = tmp_path / "sciencecodec"
    shutil.copytree(build.FOLDER.parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copy(library.path, package / "native" / INSTALLED_LIBRARY.name)
    variables = os.environ | {LIBRARY_VARIABLE: "", "PYTHONPATH": str(tmp_path)}

    def run():
        return subprocess.run(python_command(WHICH), env=variables, capture_output=True, text=True)

    assert (run().stdout, run().stderr) == ("True\n", "")
    with open(package / "coders" / "rans.py", "a") as file:
        file.write("# An edit.\n")
    assert run().stdout == "False\n"
    assert "built from other source: run `sciencecodec compile`" in run().stderr


def test_the_benchmark_runs(library):
    np.save("field.npy", field((16, 40, 50)))
    command = [sys.executable, PROJECT / "examples/benchmarks/native.py", "."]
    rows = [line.split("|") for line in subprocess.check_output(command, text=True).splitlines()]
    seconds = {row[1].strip(): row[4] for row in rows if len(row) > 4}
    assert float(seconds["Numba"]) > 0
    assert float(seconds["Library"]) > 0
