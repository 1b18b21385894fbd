"""Build the HDF5 plugin: Numba's machine code for the decoder, linked with a small C wrapper."""

import os
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import llvmlite.binding as llvm
import numba

from sciencecodec import standalone

from .parameters import FILTER_ID

_NAME = "libh5sciencecodec.so"  # HDF5 and netCDF look only at names of this form.
_ENTRY = "sciencecodec_decode"
_STATUSES = ("DECODED", "DAMAGED", "TRUNCATED", "LATER_VERSION", "OTHER_METHOD", "OTHER_LAYOUT")
# A folder of plugins is often shared by machines of different ages.
_ANY_CPU = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}


def build_plugin(folder: str, tell: Callable[[str], None]) -> Path:
    compiler, plugin = _c_compiler(), Path(folder).expanduser().resolve() / _NAME
    plugin.parent.mkdir(parents=True, exist_ok=True)
    tell("Compiling the decoder, which takes a minute or two.")
    with tempfile.TemporaryDirectory(dir=plugin.parent) as scratch:
        decoder, built = Path(scratch, "decoder.o"), Path(scratch, _NAME)
        # Numba fixes its CPU when it is imported.
        _run([sys.executable, "-m", __name__, str(decoder)], os.environ | _ANY_CPU)
        constants = {name: getattr(standalone, name) for name in _STATUSES} | {
            "FILTER_ID": FILTER_ID
        }
        flags = ["-O2", "-shared", "-fPIC", "-fvisibility=hidden"]
        flags += [f"-D{name}={value}" for name, value in constants.items()]
        flags += ["-Wl,-z,defs,-z,noexecstack"] if sys.platform == "linux" else []
        sources = [str(Path(__file__).with_suffix(".c")), str(decoder)]
        _run([*compiler, *flags, *sources, "-lm", "-o", str(built)], dict(os.environ))
        built.replace(plugin)
    return plugin


def _c_compiler() -> list[str]:
    chosen = shlex.split(os.environ.get("CC", ""))
    for command in [chosen] if chosen else (["cc"], ["gcc"], ["clang"]):
        if shutil.which(command[0]):
            return command
    raise FileNotFoundError("no C compiler was found: install gcc or clang, or name one in CC")


def _run(command: list[str], environment: dict[str, str]) -> None:
    result = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
    if result.returncode:
        raise OSError(f"cannot build the plugin; {command[0]} failed: {result.stderr[-2000:]}")


def _decoder_object() -> bytes:
    pointer = numba.types.CPointer(numba.uint8)
    signature = numba.int64(pointer, numba.int64, pointer, numba.int64)
    options = {"error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    (compiled,) = numba.njit(signature, **options)(standalone.decode_chunk).overloads.values()
    module = llvm.parse_assembly(compiled.library.get_llvm_str())
    entry = module.get_function(compiled.fndesc.mangled_name)
    entry.name, entry.visibility = _ENTRY, "hidden"
    for symbol in (*module.functions, *module.global_variables):
        if not symbol.is_declaration and symbol.name != _ENTRY:
            symbol.linkage = "internal"
    machine = llvm.Target.from_triple(module.triple).create_target_machine(
        cpu="generic", opt=2, reloc="pic", codemodel="small"
    )
    builder = llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options())
    passes = llvm.create_new_module_pass_manager()
    passes.add_global_dead_code_eliminate_pass()
    passes.run(module, builder)
    return bytes(machine.emit_object(module))


if __name__ == "__main__":
    Path(sys.argv[1]).write_bytes(_decoder_object())
