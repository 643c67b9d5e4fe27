"""Optimise a kernel once, as a whole.

Left to itself, numba optimises each function together with all that it calls, and makes machine
code for it. A kernel's helpers call each other about ten levels deep, so the same code would be
optimised ten times over, although only the outermost function's machine code ever runs.

This file uses classes of numba that are not public, which is why ``pyproject.toml`` pins numba.
"""

from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _HelperCode(JITCodeLibrary):  # type: ignore[misc]
    """LLVM's code for a helper. It is linked into its callers, but never runs by itself."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    @property
    def codegen(self) -> Any:
        return self

    def set_env(self, *_: Any) -> None:
        """numba would tell the machine code here where its Python objects are. There is none."""


class _KernelCode(JITCodeLibrary):  # type: ignore[misc]
    """LLVM's code for a function that Python calls, with the code of all its helpers."""

    def _optimize_final_module(self) -> None:
        # LLVM may drop or change the arguments of a function that nothing outside can call.
        for function in self._final_module.functions:
            if function.linkage.name == "linkonce_odr":
                function.linkage = "internal"
        super()._optimize_final_module()


def _compiler_for(code: type) -> type:
    class WithCode(Compiler):  # type: ignore[misc]
        def compile_extra(self, function: Any) -> Any:
            self.state.library = code(self.state.targetctx.codegen(), function.__qualname__)
            self.state.library.enable_object_caching()
            return super().compile_extra(function)

    return WithCode


HelperCompiler, KernelCompiler = _compiler_for(_HelperCode), _compiler_for(_KernelCode)
