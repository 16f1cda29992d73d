"""numba's compiler, with less to do. It gives the same results.

Most loops only keep the books, so they are neither unrolled nor vectorised unless a kernel asks for it. An entry of an
array is found with a third of the instructions, and passes that kernels have no use for are left out.
"""

from functools import partial
from typing import Any

import numpy as np
from llvmlite import binding
from numba import types
from numba.core import cgutils
from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.core.compiler_machinery import register_pass
from numba.core.lowering import Lower
from numba.core.pythonapi import PythonAPI
from numba.core.typed_passes import NativeLowering

from . import linking

# The Python functions behind the kernels that are optimised for speed.
FAST: set[Any] = set()

# Passes for closures, `with`, array expressions and literals, of which kernels have none.
_NEEDLESS = {
    "WithLifting", "InlineClosureLikes", "MakeFunctionToJitFunction", "InlineInlinables", "FindLiterallyCalls",
    "LiteralUnroll", "LiteralPropagationSubPipelinePass", "InlineOverloads", "NopythonRewrites", "DeadBranchPrune",
}  # fmt: skip

binding.add_symbol("nhtn_ndarray", id(np.ndarray))


class _Interface(PythonAPI):
    """numba unpickles the type of each array that it returns. That runs Python code, where a Ctrl-C that came during
    the kernel would end as a SystemError."""

    def serialize_object(self, value: Any) -> Any:
        return value if value is np.ndarray else super().serialize_object(value)

    def unserialize(self, pickled: Any) -> Any:
        if pickled is not np.ndarray:
            return super().unserialize(pickled)
        self.incref(kind := self.get_c_object("nhtn_ndarray"))
        return kind


class _Lower(Lower):
    def create_cpython_wrapper(self, release_gil: bool = False) -> None:
        # This context is the function's own copy.
        self.context.get_python_api = partial(_Interface, self.context)
        super().create_cpython_wrapper(release_gil)

    def pre_lower(self) -> None:
        super().pre_lower()
        if self.func_ir.func_id.func not in FAST:
            self.function.attributes.add("optsize")

    def _entry(self, array: Any, index: Any, signature: Any) -> Any:
        """Where one entry of a contiguous array lies; None if anything else is indexed."""
        (kind, of_index), builder = signature.args[:2], self.builder
        parts: Any = of_index if isinstance(of_index, types.BaseTuple) else [of_index]
        if not (isinstance(kind, types.Array) and kind.layout == "C" and list(parts) == [types.intp] * kind.ndim):
            return None
        fields, given, offset = self.context.data_model_manager[kind], self._cast_var(index, of_index), None
        whole = self.loadvar(array.name)
        for axis, i in enumerate(cgutils.unpack_tuple(builder, given) if parts is of_index else [given]):
            size = builder.extract_value(whole, [fields.get_field_position("shape"), axis])
            wrapped = builder.select(cgutils.is_neg_int(builder, i), builder.add(i, size), i)
            offset = builder.add(builder.mul(offset, size), wrapped) if axis else wrapped
        return builder.gep(fields.get(builder, whole, "data"), [offset])

    def lower_getitem(self, result: Any, expression: Any, array: Any, index: Any, signature: Any) -> Any:
        if not (place := self._entry(array, index, signature)):
            return super().lower_getitem(result, expression, array, index, signature)
        entry = self.context.unpack_value(self.builder, signature.return_type, place)
        return self.context.cast(self.builder, entry, signature.return_type, result)

    def lower_setitem(self, array: Any, index: Any, value: Any, signature: Any) -> Any:
        if not (place := self._entry(array, index, signature)):
            return super().lower_setitem(array, index, value, signature)
        kind = signature.args[0].dtype
        return self.context.pack_value(self.builder, kind, self._cast_var(value, kind), place)

    def _lower_call_normal(self, function: Any, expression: Any, signature: Any) -> Any:
        if not isinstance(function, types.Dispatcher):
            return super()._lower_call_normal(function, expression, signature)
        arguments = self.fold_call_args(function, signature, expression.args, expression.vararg, expression.kws)
        return linking.call(self.context, self.builder, function, signature, arguments)


@register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(NativeLowering):
    _name, lowering_class = f"{__name__}.lowering", _Lower

    def run_pass(self, state: Any) -> bool:
        has_changed = super().run_pass(state)
        state.reload_init += linking.loaders(state.library)
        return has_changed


class Compiler(CompilerBase):
    def define_pipelines(self) -> list[Any]:
        pipeline = DefaultPassBuilder.define_nopython_pipeline(self.state)
        steps = [(step, name) for step, name in pipeline.passes if step.__name__ not in _NEEDLESS]
        pipeline.passes = [(_Lowering if step is NativeLowering else step, name) for step, name in steps]
        pipeline.finalize()
        return [pipeline]
