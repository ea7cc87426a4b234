"""Keeps numba from doing the same work many times over, when it compiles a chain of helpers.

Left alone, it compiles a helper again for each kind of caller, and optimises each function, with
all that it calls, into machine code. Down a chain of six helpers that is six times the work, though
Python calls only the kernel at the top. All this changes speed, and nothing else. If numba renames
a method that is overridden here, that is never called, and it compiles as usual.
"""

from typing import Any

from llvmlite import binding
from numba.core import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.registry import CPUDispatcher


class Helper(CPUDispatcher):
    """A function that is compiled once for each list of argument types, to be called by kernels."""

    def __init__(self, function: Any, compiler: type[Compiler], options: dict[str, Any]) -> None:
        unwrapped = {"nopython": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
        super().__init__(function, targetoptions=unwrapped | options, pipeline_class=compiler)

    def __call__(self, *arguments: Any) -> Any:
        """From Python it runs as it is written."""
        return self.py_func(*arguments)

    def get_call_template(self, arguments: Any, named: Any) -> Any:
        """Do not compile it again for each constant that it is passed."""
        return super().get_call_template(tuple(map(types.unliteral, arguments)), named)


class _Library(JITCodeLibrary):
    def _optimize_functions(self, code: Any) -> None:
        """The passes over the whole module follow, and do all that these would."""
        code.data_layout = self._codegen._data_layout


class _ForLinking(_Library):
    _final_module: Any

    def _optimize_final_module(self) -> None:
        """Leave that to the kernel."""

    def _finalize_final_module(self) -> None:
        """Load only the variables in which numba keeps each function's environment."""
        code = self._final_module
        names = [each.name for each in code.global_variables if "NumbaEnv" in each.name]
        variables = "\n".join(f'@"{name}" = common global i8* null' for name in names)
        self._final_module = binding.parse_assembly(variables)
        super()._finalize_final_module()
        self._loaded, self._final_module = self._final_module, code


class _ForSize(_ForLinking):
    def add_ir_module(self, code: Any) -> None:
        """Loops over a few states gain nothing by being unrolled, which takes long."""
        for function in code.functions:
            if not function.is_declaration:
                function.attributes.add("optsize")
        super().add_ir_module(code)


class KernelCompiler(Compiler):
    """numba's usual compiler, for its option `pipeline_class`."""

    library_class: type[JITCodeLibrary] = _Library

    def __init__(self, typing: Any, target: Any, _: Any, *others: Any, **named: Any) -> None:
        library = self.library_class(target.codegen(), "kernel")
        library.enable_object_caching()
        super().__init__(typing, target, library, *others, **named)


class HelperCompiler(KernelCompiler):
    """For helpers, which are kept small."""

    library_class = _ForSize


class LoopCompiler(KernelCompiler):
    """For helpers whose loops are to be unrolled and vectorised."""

    library_class = _ForLinking
