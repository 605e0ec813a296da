"""A shorter way through Numba, for code that is many small functions and allocates nothing.

Numba gives every function two wrappers, optimises it three times and makes machine code of it, and then does all
that again inside each caller. Here only an *entry*, a function that Python calls, gets a wrapper and goes through
LLVM. What it calls are *parts*, which are translated once and wait as they are until an entry takes them in.
"""

import functools
import gc
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from numba import types
from numba.core import compiler, sigutils
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher
from numba.core.typed_passes import NativeLowering
from numba.core.typing import make_concrete_template

from driftplane import progress
from driftplane.model.references import by_reference
from driftplane.model.shortcuts import Lowering, Typing

# These serve closures, `with`, array expressions, reference counts and inspection.
_NEEDLESS_PASSES = {
    "with_lifting",
    "inline_closure_likes",
    "make_function_op_code_to_jit_function",
    "inline_inlinables",
    "find_literally",
    "literal_unroll",
    "LiteralPropagation",
    "nopython_rewrites",
    "ir_legalization",
    "annotate_types",
    "dump_parfor_diagnostics",
}
_typing = functools.cache(Typing)
# Numba spells out a record, with all those inside it, for debugging messages that it then throws away.
types.Record.__repr__ = functools.cache(types.Record.__repr__)


class _Library(JITCodeLibrary):  # type: ignore[misc]
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout


class _Part(_Library):
    def finalize(self) -> None:
        self._finalized = True

    def _get_module_for_linking(self) -> Any:
        return self._final_module

    def with_callees(self) -> list[Any]:
        return list(dict.fromkeys([self, *self._linking_libraries]))


class _Entry(_Library):
    def finalize(self) -> None:
        self._own = {each.name for each in self._final_module.functions if not each.is_declaration}
        super().finalize()

    def _optimize_final_module(self) -> None:
        module = self._final_module
        for function in module.functions:
            if not function.is_declaration and function.name not in self._own:
                function.linkage = "internal"
        manager = self._codegen._module_pass_manager()
        if isinstance(manager, tuple):
            manager[0].run(module, manager[1])
        else:
            # Numba 0.61 has LLVM's older manager, whose passes over a module expect those over each function first.
            JITCodeLibrary._optimize_functions(self, module)
            manager.run(module)


@contextmanager
def _uncollected() -> Iterator[None]:
    """Compiling makes millions of objects, and searching them for garbage again and again takes a tenth of its time."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting:
            gc.enable()


class _Compiler(compiler.CompilerBase):  # type: ignore[misc]
    def compile_extra(self, function: Any) -> Any:
        progress.compiling()
        with _uncollected():
            return super().compile_extra(function)

    def define_pipelines(self) -> list[Any]:
        state = self.state
        state.typingctx = _typing(state.typingctx)
        kind = _Part if state.flags.no_compile else _Entry
        state.library = kind(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        pipeline = compiler.DefaultPassBuilder.define_nopython_pipeline(state)
        pipeline.passes = [
            (Lowering if step is NativeLowering else step, purpose)
            for step, purpose in pipeline.passes
            if step.name() not in _NEEDLESS_PASSES
        ]
        pipeline.finalize()
        return [pipeline]


class Function(CPUDispatcher):  # type: ignore[misc]
    """An entry when Python calls it, and a part when compiled code does."""

    def __init__(self, function: Any, **options: object) -> None:
        usual = {
            "nopython": True,
            "nogil": True,
            "error_model": "numpy",
            "_nrt": False,
            "no_cfunc_wrapper": True,
            "forceinline": False,
        }
        super().__init__(function, {}, usual | options, _Compiler)
        self._parts: dict[tuple[Any, ...], Any] = {}
        self._entries: dict[tuple[Any, ...], Any] = {}

    def entry(self, arguments: tuple[Any, ...]) -> Any:
        """Numba's result of compiling for arguments of these types."""
        with global_compiler_lock:
            # By their codes, which are far quicker to hash. The entry keeps the types, and so their codes, alive.
            if (codes := tuple(each._code for each in arguments)) not in self._entries:
                referred = tuple(map(by_reference, arguments))
                call = super().compile(referred)
                if referred != arguments:
                    self._insert(list(codes), call, False)
                self._entries[codes] = self.overloads[referred], arguments
            return self._entries[codes][0]

    def compile(self, signature: Any) -> Any:
        return self.entry(tuple(sigutils.normalize_signature(signature)[0])).entry_point

    def _part(self, arguments: tuple[Any, ...]) -> Any:
        if arguments not in self._parts:
            flags = compiler.Flags()
            self.targetdescr.options.parse_as_flags(flags, self.targetoptions)
            flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
            part = compiler.compile_extra(
                self.typingctx,
                self.targetctx,
                self.py_func,
                arguments,
                None,
                flags,
                {},
                pipeline_class=_Compiler,
            )
            self.targetctx.insert_user_function(part.fndesc, part.fndesc, part.library.with_callees())
            self._parts[arguments] = part
        return self._parts[arguments]

    def get_call_template(self, arguments: Any, keywords: Any) -> Any:
        python_signature, folded = self._compiler.fold_argument_types(arguments, keywords)
        # Numba would compile once more for each constant that is passed.
        plain = tuple(map(types.unliteral, folded))
        template = make_concrete_template(self.__name__, self.__name__, [self._part(plain).signature])
        return template, python_signature, plain, {}

    def get_overload(self, signature: Any) -> Any:
        return self._parts[tuple(sigutils.normalize_signature(signature)[0])].fndesc
