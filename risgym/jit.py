"""The one way that loops are compiled: a `kernel` is called from Python, and the steps that it calls are `inner`.

Every new installation waits for the compiler, and `risgym bench --only compile` says how long. To keep that short:

- Make a function a `kernel` only if Python calls it. A kernel needs a Python entry point and machine code of its own.
- Write loops. An array expression, a slice assignment or a NumPy function other than `np.empty` brings in a tenth of a
  second or more of Numba's own code. Do such work in the Python that calls the kernel.
- Pass the same types from everywhere. A read-only, strided or integer argument compiles the whole kernel again.
- A step inside `risgym` is copied into each place that calls it, so call a long one from one place.

Sums may be reordered, so the last bits depend on how the compiler is driven. Steps inside `risgym` are compiled one by
one and then inlined, because that is the order that gives the released episodes bit for bit. All other steps are only
translated, and are optimised once, as part of the kernel that calls them, which is much quicker.

The classes below lean on Numba's internals. After an upgrade of Numba, run tests/risgym/test_jit.py and that benchmark.
"""

import gc
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import codegen, compiler, types
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

from risgym.compile_notice import NOTICE

F = TypeVar("F", bound=Callable[..., Any])

# Sums may be reordered so that they vectorise; NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "nsz"},
    "no_cfunc_wrapper": True,
}
_ROOM = 64  # entries
_NO_EPISODES = ("risgym.links.sum_rate", "risgym.lbfgs", "risgym.system.precoding")  # no pinned bits come from these


def kernel(function: F) -> F:
    """Compile `function` on first use, release the GIL while it runs, and cache the machine code.

    Numba caches beside the source, or in the user's cache folder when that is read-only. With nowhere to write it
    refuses to cache, and the function is compiled in each process instead.
    """
    options: dict[str, Any] = _OPTIONS | {"nogil": True, "forceinline": True, "pipeline_class": _Compiler}
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:
        return cast(F, numba.njit(**options)(function))


def inner(function: F) -> F:
    """A step that allocates nothing. Kernels call it with positional arguments; from Python it runs as plain Python."""
    return _step(function, _nrt=False)


def allocating(function: F) -> F:
    """An `inner` step that may make arrays, at the price of counting the references to every array that it touches."""
    return _step(function, _nrt=True)


def ordered(function: F) -> F:
    """An `inner` step whose sums are not reordered."""
    return _step(function, _nrt=False, fastmath={"contract"})


def _step(function: F, **options: Any) -> F:
    """Teach Numba to call `function`. Its `register_jitable` would compile it anew for each kind of caller."""
    module = function.__module__
    alone = module.startswith("risgym.") and not module.startswith(_NO_EPISODES)
    options = _OPTIONS | options | {"nopython": True, "no_cpython_wrapper": True, "forceinline": alone}

    @cache
    def compiled(arguments: tuple[Any, ...]) -> Any:
        flags, target = cpu_target.options.parse_as_flags(_Flags(), options), cpu_target.target_context
        flags.no_compile = True
        library = (_Library if alone else _Translation)(target.codegen(), function.__qualname__)
        return compiler.compile_extra(cpu_target.typing_context, target, function, arguments, None, flags, {}, library)

    class Call(AbstractTemplate):
        key = function

        def generic(self, arguments: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
            return None if keywords else compiled(tuple(map(types.unliteral, arguments))).signature

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        step = compiled(signature.args)
        context.add_linking_libs([step.library])
        return context.call_internal(builder, step.fndesc, signature, values)

    infer_global(function, types.Function(Call))
    lower_builtin(function, types.VarArg(types.Any))(emit)
    return function


class _Flags(compiler.Flags):
    """Flags that are quick to compare, as Numba does that whenever it looks up the type of an expression."""

    def __hash__(self) -> int:
        return 0

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Flags) and vars(self) == vars(other)


class _Library(codegen.JITCodeLibrary):
    """A function with all that it calls, as machine code."""

    def _optimize_functions(self, module: Any) -> None:
        """Numba would also set up an optimiser for each function that is merely declared, and for the entry point."""
        module.data_layout = self._codegen._data_layout
        for function in module.functions:
            if not function.is_declaration and module.name != "wrapper":
                passes, builder = self._codegen._function_pass_manager()
                passes.run(function, builder)

    def _optimize_final_module(self) -> None:
        """Make the copies of called functions private, so that the last bits repeat.

        Each kernel's copy is reordered in its own way. Were they shared, the process that compiles them would link to
        another copy than one that loads the cache.
        """
        for function in self._final_module.functions:
            if function.name.startswith("_ZN") and function.linkage.name == "linkonce_odr":
                function.linkage = "internal"
        super()._optimize_final_module()


class _Translation(_Library):
    """A step that is left for its kernel to optimise and turn into machine code."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _Compiler(compiler.Compiler):
    """Numba's compiler for a kernel. It runs under Numba's lock, so in one thread at a time."""

    def compile_extra(self, function: Any) -> Any:
        self.state.flags = _Flags(self.state.flags)
        self.state.library = _Library(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        collecting = gc.isenabled()
        gc.disable()  # it would search the compiler's many small objects again and again
        try:
            with NOTICE.waiting():
                return super().compile_extra(function)
        finally:
            if collecting:
                gc.enable()


@allocating
def spaced(size: int, dtype: Any) -> Any:
    """An empty array with unused room on both sides, for small working arrays.

    A compiled loop falls back on scalar code, which rounds differently, when two of its arrays lie within a few vector
    widths of each other. Without the room, the last bits would depend on where the allocator put them.
    """
    return np.empty(size + 2 * _ROOM, dtype)[_ROOM : _ROOM + size]
