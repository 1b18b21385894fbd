"""Shorten the first call, mainly by compiling helpers to LLVM IR alone.

Numba optimises every function and turns it into machine code, then does both again inside each
caller, at every level of nesting. Python never calls a helper, so only the outermost round counts.
"""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import llvmlite.binding as llvm
from numba.core import codegen, compiler

_IDLE_PASSES = "InlineClosureLikes", "NopythonRewrites"


@contextmanager
def collector_paused() -> Iterator[None]:
    """Type inference makes so many objects that Python would spend seconds looking for cycles."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


class _HelperLibrary(codegen.JITCodeLibrary):  # type: ignore[misc]
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        """Keep the IR for callers, and load only the variables that Numba sets for a function."""
        self._finalize_dynamic_globals()
        self._finalized = True
        self._get_module_for_linking()
        module = self._final_module  # type: ignore[has-type]
        names = (variable.name for variable in module.global_variables)
        lines = [f'@"{name}" = common global ptr null' for name in names if "NumbaEnv" in name]
        self._final_module = llvm.parse_assembly("\n".join(lines))
        self._final_module.triple, self._final_module.data_layout = (
            module.triple,
            module.data_layout,
        )
        super()._finalize_final_module()


class _StageLibrary(_HelperLibrary):
    def add_ir_module(self, module: Any) -> None:
        """A stage stays a function, with its own registers and its own hints on loops."""
        for function in module.functions:
            if function.blocks and function.name.startswith("_ZN12sciencecodec"):
                function.attributes.add("noinline")
        super().add_ir_module(module)


class KernelCompiler(compiler.Compiler):  # type: ignore[misc]
    def define_pipelines(self) -> Any:
        """Kernels have no closures to inline, and no array expressions to fuse."""
        (pipeline,) = super().define_pipelines()
        pipeline.passes = [each for each in pipeline.passes if each[0].__name__ not in _IDLE_PASSES]
        pipeline.finalize()
        return [pipeline]


class HelperCompiler(KernelCompiler):
    library_class: type = _HelperLibrary

    def __init__(self, typing_context: Any, target_context: Any, _library: Any, *rest: Any) -> None:
        library = self.library_class(target_context.codegen(), "helper")
        super().__init__(typing_context, target_context, library, *rest)


class StageCompiler(HelperCompiler):
    library_class = _StageLibrary
