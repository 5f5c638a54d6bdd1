"""Numba pipelines that inline a function as it was before machine code was made of it.

Numba generates machine code for each function, and later links the same LLVM module into the
function's callers. Generating code rewrites the module in ways that are sound only as a last step:
an `int32` of −1 can come back as `zext nneg`, and the caller's test for −1 is then optimised away.
"""

from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _KernelLibrary(JITCodeLibrary):
    def _finalize_final_module(self) -> None:
        self._finalized = True
        self._get_module_for_linking()  # This keeps a copy.
        self._prepare_for_machine_code()
        super()._finalize_final_module()

    def _prepare_for_machine_code(self) -> None:
        pass


class _StepLibrary(_KernelLibrary):
    def _optimize_final_module(self) -> None:
        """The kernel's optimiser sees it anyway. Doing that at each depth doubles the time."""

    def _prepare_for_machine_code(self) -> None:
        """A step runs only as a part of a kernel, so it needs none."""
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = "available_externally"


class KernelCompiler(Compiler):
    library_class = _KernelLibrary

    def compile_extra(self, func: Any) -> Any:
        self.state.library = self.library_class(self.state.targetctx.codegen(), func.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(func)


class StepCompiler(KernelCompiler):
    library_class = _StepLibrary
