"""Less LLVM code for the same function.

Numba puts each variable that outlives a block on the stack, and loads the whole of it at each use.
For a named tuple of arrays that is hundreds of words, which LLVM must then take apart again.
"""

from collections import Counter
from functools import partial
from typing import Any

from llvmlite import ir as llvm
from numba import types
from numba.core import (
    analysis,
    cgutils,
    compiler_machinery,
    datamodel,
    ir,
    lowering,
    pythonapi,
    typed_passes,
)

_WORD, _ADDRESS = cgutils.intp_t, cgutils.voidptr_t
# In words: where a tuple's items begin, and where an array keeps its data, shape and strides.
_ITEMS, _HEAD = (8 * kind.__basicsize__ // _WORD.width for kind in (tuple, object))
_DATA, _SHAPE, _STRIDES = _HEAD, _HEAD + 2, _HEAD + 3


class _TrustingApi(pythonapi.PythonAPI):
    """It reads arrays and tuples where they lie. The dispatcher has already seen to their types."""

    def _word(self, address: Any, index: int, kind: Any) -> Any:
        builder = self.builder
        words = builder.bitcast(address, kind.as_pointer())
        return builder.load(builder.gep(words, [_WORD(index)]))

    def to_native_value(self, kind: Any, source: Any) -> Any:
        builder = self.builder
        if isinstance(kind, types.BaseTuple):
            items = (self._word(source, _ITEMS + k, _ADDRESS) for k in range(len(kind)))
            values = [native.value for native in map(self.to_native_value, kind, items)]
            return pythonapi.NativeValue(self.context.make_tuple(builder, kind, values))
        if isinstance(kind, types.Array):
            return pythonapi.NativeValue(builder.call(self._reader(kind), [source]))
        return super().to_native_value(kind, source)

    def _reader(self, kind: Any) -> Any:
        layout, name = self.context.get_value_type(kind), f"read {kind}"
        if name not in self.module.globals:
            function = llvm.Function(self.module, llvm.FunctionType(layout, [_ADDRESS]), name)
            function.linkage = "internal"
            api = _TrustingApi(self.context, llvm.IRBuilder(function.append_basic_block()))
            api.builder.ret(api._read(kind, function.args[0]))
        return self.module.globals[name]

    def _read(self, kind: Any, source: Any) -> Any:
        context, array = self.context, self.context.make_array(kind)(self.context, self.builder)
        lists = [self._word(source, place, _ADDRESS) for place in (_SHAPE, _STRIDES)]
        shape, strides = ([self._word(v, k, _WORD) for k in range(kind.ndim)] for v in lists)
        size = context.get_abi_sizeof(context.get_data_type(kind.dtype))
        data = self._word(source, _DATA, array.data.type)
        context.populate_array(
            array, data=data, shape=shape, strides=strides, itemsize=size, meminfo=None
        )
        return array._getvalue()


class _Lower(lowering.Lower):
    def _find_singly_assigned_variable(self) -> None:
        """A variable needs no place on the stack if its one assignment comes before every use."""
        super()._find_singly_assigned_variable()
        blocks = self.func_ir.blocks
        assigned = [
            (statement.target.name, label)
            for label, block in blocks.items()
            for statement in block.find_insts(ir.Assign)
        ]
        counts = Counter(name for name, _ in assigned)
        home = {name: label for name, label in assigned if counts[name] == 1}
        dominators = analysis.compute_cfg_from_blocks(blocks).dominators()
        for label, used in analysis.compute_use_defs(blocks).usemap.items():
            for name in used & home.keys():
                if not (home[name] < label and home[name] in dominators.get(label, ())):
                    del home[name]
        self._singly_assigned_vars |= home.keys()

    def _entry(self, vector: Any, index: Any, signature: Any) -> Any:
        """The address of vector[index], or None unless that is all that the signature asks."""
        kind, builder = self.typeof(vector.name), self.builder
        is_plain = type(kind) is types.Array and (kind.ndim, kind.layout) == (1, "C")
        if not (is_plain and isinstance(place := signature.args[1], types.Integer)):
            return None
        field, array = self.context.data_model_manager[kind].get, self.loadvar(vector.name)
        wide = types.intp if place.signed else types.uintp
        k = self.context.cast(builder, self.loadvar(index.name), self.typeof(index.name), wide)
        if place.signed:
            from_end = builder.add(k, field(builder, array, "nitems"))
            k = builder.select(builder.icmp_signed("<", k, _WORD(0)), from_end, k)
        return builder.gep(field(builder, array, "data"), [k])

    def lower_getitem(self, resty: Any, expr: Any, value: Any, index: Any, signature: Any) -> Any:
        if self.context.enable_boundscheck or not (at := self._entry(value, index, signature)):
            return super().lower_getitem(resty, expr, value, index, signature)
        kind = self.typeof(value.name).dtype
        return self.context.cast(
            self.builder, self.context.unpack_value(self.builder, kind, at), kind, resty
        )

    def lower_setitem(self, target: Any, index: Any, value: Any, signature: Any) -> Any:
        if self.context.enable_boundscheck or not (at := self._entry(target, index, signature)):
            return super().lower_setitem(target, index, value, signature)
        kind, builder = self.typeof(target.name).dtype, self.builder
        new = self.context.cast(builder, self.loadvar(value.name), self.typeof(value.name), kind)
        return self.context.pack_value(builder, kind, new, at)

    def create_cpython_wrapper(self, release_gil: bool = False) -> None:
        self.context.get_python_api = partial(_TrustingApi, self.context)  # it is our own copy
        super().create_cpython_wrapper(release_gil)

    def delvar(self, name: str) -> None:
        """There are no reference counts to lower."""


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class LeanLowering(typed_passes.NativeLowering):
    _name = "padmm_lowering"

    @property
    def lowering_class(self) -> Any:
        return _Lower


def _pass_whole(kind: type, model: type) -> None:
    """Our own named tuples are one argument each, and not one for every word in them."""

    class Whole(model):
        def get_argument_type(self) -> Any:
            return self.get_value_type()

        def as_argument(self, builder: Any, value: Any) -> Any:
            return value

        from_argument = as_argument

    def choose(manager: Any, own: Any) -> Any:
        is_ours = own.instance_class.__module__.startswith("padmm.")
        return (Whole if is_ours else model)(manager, own)

    datamodel.default_manager.register(kind, choose)


_pass_whole(types.NamedTuple, datamodel.models.TupleModel)
_pass_whole(types.NamedUniTuple, datamodel.models.UniTupleModel)
