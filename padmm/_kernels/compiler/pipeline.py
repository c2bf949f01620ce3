"""A quicker way through Numba's compiler, for the same optimisations.

Numba optimises every function fully and turns it into machine code, and then does both again in
each caller. Here a function that Python never calls stays LLVM code until a kernel links it in.
"""

import gc
from typing import Any

from numba.core import codegen, compiler

# They look for closures and for expressions of whole arrays, which no kernel has.
_NEEDLESS_PASSES = ("InlineClosureLikes", "NopythonRewrites")
_COLLECT_AFTER = 200_000  # new objects; at Python's usual pace a tenth of the time goes on garbage


class _NoEnvironment:
    """A code generator for a function with no machine code, and so no slot for Python objects."""

    def __init__(self, generator: Any) -> None:
        self._generator = generator

    def __getattr__(self, name: str) -> Any:
        return getattr(self._generator, name)

    def set_env(self, name: str, environment: Any) -> None:
        pass


class _LinkOnlyLibrary(codegen.JITCodeLibrary):
    @property
    def codegen(self) -> Any:
        return _NoEnvironment(self._codegen)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0  # as Numba answers for the wrapper of any function that has none


class LeanCompiler(compiler.Compiler):
    """The `pipeline_class` for a function that Python calls."""

    def define_pipelines(self) -> list[Any]:
        pipelines = super().define_pipelines()
        for pipeline in pipelines:
            pipeline.passes = [p for p in pipeline.passes if p[0].__name__ not in _NEEDLESS_PASSES]
            pipeline.finalize()
        return pipelines

    def compile_extra(self, function: Any) -> Any:
        usual = gc.get_threshold()
        gc.set_threshold(usual[0] and max(usual[0], _COLLECT_AFTER), *usual[1:])
        try:
            return super().compile_extra(function)
        finally:
            gc.set_threshold(*usual)


class LinkOnlyCompiler(LeanCompiler):
    """The `pipeline_class` for a function that only compiled code calls."""

    def compile_extra(self, function: Any) -> Any:
        generator = self.state.targetctx.codegen()
        if type(generator.create_library("probe")) is codegen.JITCodeLibrary:
            self.state.library = _LinkOnlyLibrary(generator, function.__qualname__)
        return super().compile_extra(function)
