"""Optimising a kernel once, together with all the helpers that it calls.

numba optimises every function and generates its machine code, and does both again inside each of
its callers, at every level. Here a helper stays in LLVM's intermediate representation (IR) until a
kernel links it in, and only the kernel is optimised and turned into machine code.

This builds on private parts of numba. If they fail, numba compiles the function in its usual way.
"""

from contextlib import suppress
from types import SimpleNamespace
from typing import Any

from llvmlite import binding as llvm
from numba.core import codegen, compiler, registry, types


def _callees(library: Any, found: dict[Any, None]) -> dict[Any, None]:
    """Add all that `library` calls to `found`, each after the first of its callers."""
    for callee in library._linking_libraries:
        if callee not in found:
            found[callee] = None
            if isinstance(callee, _HelperLibrary):
                _callees(callee, found)
    return found


def _link(library: Any, module: Any) -> None:
    """Link all that `library` calls into `module`."""
    for callee in _callees(library, {}):
        is_helper = isinstance(callee, _HelperLibrary)
        code = callee._final_module if is_helper else callee._get_module_for_linking()
        module.link_in(code, preserve=True)


def _defined(module: Any) -> list[Any]:
    return [function for function in module.functions if not function.is_declaration]


class _HelperLibrary(codegen.JITCodeLibrary):
    """The IR of a function that only compiled code calls."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.environments: dict[str, Any] = {}  # the Python objects that `print` needs

    def add_ir_module(self, ir_module: Any) -> None:
        self._final_module.link_in(llvm.parse_assembly(str(ir_module)))

    def finalize(self) -> None:
        self._finalized = True

    @property
    def codegen(self) -> Any:
        """Keep the function's environment until a kernel has machine code to enter it in."""
        return SimpleNamespace(set_env=self.environments.__setitem__)

    def _get_module_for_linking(self) -> Any:
        """Return the IR with that of its callees, for a caller that numba compiles as usual."""
        module = self._final_module.clone()
        _link(self, module)
        for function in _defined(module):
            if function.linkage == llvm.Linkage.external:
                function.linkage = llvm.Linkage.linkonce_odr
        return module


class _KernelLibrary(codegen.JITCodeLibrary):
    """The machine code of a function that Python calls."""

    def add_ir_module(self, ir_module: Any) -> None:
        if ir_module.name == "wrapper":
            # It unpacks Python's arguments once in a call, and is too long to be worth optimising.
            for function in _defined(ir_module):
                function.attributes.add("noinline")
                function.attributes.add("optnone")
            self._wrapper = llvm.parse_assembly(str(ir_module))
        else:
            self._final_module.link_in(llvm.parse_assembly(str(ir_module)))

    def finalize(self) -> None:
        self._codegen._check_llvm_bugs()
        module = self._final_module
        own = {function.name for function in _defined(module)}
        _link(self, module)
        for function in _defined(module):
            # LLVM may then drop a helper's unused arguments, and the helper once it is inlined.
            if function.name not in own:
                function.linkage = llvm.Linkage.internal
        module.verify()
        passes, builder = self._codegen._module_pass_manager()
        passes.run(module, builder)
        module.link_in(self._wrapper)
        self._finalize_final_module()
        for callee in _callees(self, {}):
            for name, environment in getattr(callee, "environments", {}).items():
                self._codegen.set_env(name, environment)


def _has_long_loop(state: Any) -> bool:
    """Return whether a function loops over a range that is not known when it is compiled."""
    return any(
        not isinstance(state.typemap[bound.name], types.Literal)
        for block in state.func_ir.blocks.values()
        for call in block.find_exprs("call")
        if getattr(state.typemap[call.func.name], "typing_key", None) is range
        for bound in call.list_vars()[1:]
    )


class Compiler(compiler.Compiler):
    """numba's compiler, which leaves all work on machine code to the kernel."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._usual = lambda: compiler.Compiler(*arguments, **options)

    def compile_extra(self, function: Any) -> Any:
        """Compile a function. The second try raises any error in the function itself."""
        with suppress(Exception):
            return self._compile(function)
        return self._usual().compile_extra(function)

    def _compile(self, function: Any) -> Any:
        state = self.state
        is_helper = state.flags.no_cpython_wrapper
        kind = _HelperLibrary if is_helper else _KernelLibrary
        state.library = kind(state.targetctx.codegen(), function.__qualname__)
        state.library.enable_object_caching()
        result = super().compile_extra(function)
        if is_helper and not state.flags.forceinline and _has_long_loop(state):
            # A call costs little beside the loop, and LLVM would vectorise each copy of it anew.
            compiled = state.library.get_function(result.fndesc.mangled_name)
            compiled.add_function_attribute("noinline")
        return result


class Kernel(registry.CPUDispatcher):
    """A kernel for which compiled callers get a helper with the same source."""

    helper: Any

    @property
    def _numba_type_(self) -> Any:
        return self.helper._numba_type_
