"""The two changes that we make to numba's compiler: kernels call each other by name, and Ctrl-C gets through."""

from functools import partial
from typing import Any

import numpy as np
from llvmlite import binding
from numba import types
from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.core.compiler_machinery import register_pass
from numba.core.lowering import Lower
from numba.core.pythonapi import PythonAPI
from numba.core.typed_passes import NativeLowering

from . import linking

binding.add_symbol("nhtn_ndarray", id(np.ndarray))


class _Interface(PythonAPI):
    """An `_Interface` spares numba the unpickling of the type of each array that it returns.

    Unpickling runs Python code, where a Ctrl-C that came during the kernel would end as a SystemError.
    """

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
        pipeline.passes = [(_Lowering if step is NativeLowering else step, name) for step, name in pipeline.passes]
        pipeline.finalize()
        return [pipeline]
