"""Leaves the optimising of helpers to the kernels that they are linked into.

numba optimises each function, with all that it calls, and turns it into machine code. Down a chain
of six helpers that is six times the work, though Python calls only the kernel at the top. This
changes speed, and nothing else. If numba renames the two methods that are
overridden here, they are never called, and it compiles as usual.
"""

from typing import Any

from llvmlite import binding
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _ForLinking(JITCodeLibrary):
    _final_module: Any

    def _optimize_final_module(self) -> None:
        """Loops over a few states gain nothing by being unrolled, which takes long."""
        for function in self._final_module.functions:
            if not function.is_declaration and function.linkage == binding.Linkage.external:
                function.add_function_attribute("optsize")

    def _finalize_final_module(self) -> None:
        """Load only the variables in which numba keeps each function's environment."""
        code = self._final_module
        names = [each.name for each in code.global_variables if "NumbaEnv" in each.name]
        variables = "\n".join(f'@"{name}" = common global i8* null' for name in names)
        self._final_module = binding.parse_assembly(variables)
        super()._finalize_final_module()
        self._loaded, self._final_module = self._final_module, code


class HelperCompiler(Compiler):
    """numba's usual compiler, for the option `pipeline_class`."""

    def __init__(self, typing: Any, target: Any, _: Any, *others: Any, **named: Any) -> None:
        super().__init__(typing, target, _ForLinking(target.codegen(), "helper"), *others, **named)
