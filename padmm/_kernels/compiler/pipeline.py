"""A quicker way through Numba's compiler, for the same optimisations.

Numba optimises every function fully and turns it into machine code, and then does both again in
each caller. Here a function that Python never calls stays LLVM code until a kernel links it in.
"""

import functools
import gc
from typing import Any

from numba.core import codegen, compiler, typed_passes

from padmm._kernels.compiler.lowering import LeanLowering

# They look for closures and for expressions of whole arrays, which no kernel has.
_NEEDLESS_PASSES = ("InlineClosureLikes", "NopythonRewrites")
_COLLECT_AFTER = 5_000_000  # new objects; at the usual pace a tenth of the time goes on garbage


class _RememberedTypes:
    """Type inference asks for the same few signatures again and again."""

    def __init__(self, context: Any) -> None:
        self._context, self._known = context, functools.cache(self._resolve)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    def _resolve(self, function: Any, arguments: tuple, keywords: tuple) -> Any:
        return self._context.resolve_function_type(function, arguments, dict(keywords))

    def resolve_function_type(self, function: Any, arguments: Any, keywords: Any) -> Any:
        return self._known(function, tuple(arguments), tuple(dict(keywords).items()))


class _NoEnvironment:
    """A code generator for a function with no machine code, and so no slot for Python objects."""

    def __init__(self, generator: Any) -> None:
        self._generator = generator

    def __getattr__(self, name: str) -> Any:
        return getattr(self._generator, name)

    def set_env(self, name: str, environment: Any) -> None:
        pass


class _LeanLibrary(codegen.JITCodeLibrary):
    """Optimised once, as a whole. Numba's earlier rounds are for the sake of reference counts."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        made = self._codegen._module_pass_manager()
        passes, *builder = made if isinstance(made, tuple) else [made]
        passes.run(self._final_module, *builder)


class _LinkOnlyLibrary(_LeanLibrary):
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

    _library = _LeanLibrary

    def define_pipelines(self) -> list[Any]:
        pipelines = super().define_pipelines()
        for pipeline in pipelines:
            pipeline.passes = [
                (LeanLowering if kind is typed_passes.NativeLowering else kind, description)
                for kind, description in pipeline.passes
                if kind.__name__ not in _NEEDLESS_PASSES
            ]
            pipeline.finalize()
        return pipelines

    def compile_extra(self, function: Any) -> Any:
        generator = self.state.targetctx.codegen()
        if type(generator.create_library("probe")) is codegen.JITCodeLibrary:
            self.state.library = self._library(generator, function.__qualname__)
            self.state.library.enable_object_caching()
        self.state.typingctx = _RememberedTypes(self.state.typingctx)
        usual = gc.get_threshold()
        gc.set_threshold(usual[0] and max(usual[0], _COLLECT_AFTER), *usual[1:])
        try:
            return super().compile_extra(function)
        finally:
            gc.set_threshold(*usual)


class LinkOnlyCompiler(LeanCompiler):
    """The `pipeline_class` for a function that only compiled code calls."""

    _library = _LinkOnlyLibrary
