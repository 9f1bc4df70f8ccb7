"""Named tuples that compiled functions pass to each other by address.

numba passes a tuple as all of its numbers, which are seven or more for each array in it. A call
with the state of the step loop would have hundreds of arguments, and they take long to compile.
"""

import hashlib
from typing import Any, TypeVar

from llvmlite import binding as llvm
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    lower_getattr_generic,
    models,
    register_model,
    typeof_impl,
    unbox,
)

Class = TypeVar("Class", bound=type)

_LAYOUT = llvm.create_target_data("i64:64")  # that of every 64-bit processor


class Reference(types.Type):
    """The numba type of the address of a named tuple."""

    def __init__(self, target: Any) -> None:
        self.target = target
        self.instance_class, self.fields = target.instance_class, target.fields
        self.types = target.types
        super().__init__(f"&{target}")

    @property
    def key(self) -> Any:
        return self.target

    @property
    def mangling_args(self) -> tuple[str, tuple[Any, ...]]:
        """The type's part of a symbol, which is short and the same in every process."""
        digest = hashlib.sha256(self.name.encode()).hexdigest()
        return self.instance_class.__name__ + digest[:16], ()


@register_model(Reference)
class _ReferenceModel(models.PrimitiveModel):
    def __init__(self, manager: Any, reference: Reference) -> None:
        target = manager.lookup(reference.target).get_value_type()
        self._size = target.get_abi_size(_LAYOUT)
        self._alignment = target.get_abi_alignment(_LAYOUT)
        super().__init__(manager, reference, target.as_pointer())

    def from_argument(self, builder: Any, value: Any) -> Any:
        """Tell LLVM that no store changes the tuple, so that it reads fields outside of loops."""
        value.add_attribute("noalias")
        value.attributes.dereferenceable, value.attributes.align = self._size, self._alignment
        return value


@infer_getattr
class _Fields(AttributeTemplate):
    key = Reference

    def generic_resolve(self, reference: Reference, name: str) -> Any:
        return dict(zip(reference.fields, reference.types, strict=True)).get(name)


@lower_getattr_generic(Reference)
def _field(context: Any, builder: Any, reference: Reference, address: Any, name: str) -> Any:
    return builder.load(cgutils.gep_inbounds(builder, address, 0, reference.fields.index(name)))


@unbox(Reference)
def _unbox(reference: Reference, value: Any, unboxer: Any) -> Any:
    native = unboxer.unbox(reference.target, value)
    address = cgutils.alloca_once_value(unboxer.builder, native.value)
    return NativeValue(address, native.is_error, native.cleanup)


def by_reference(named_tuple: Class) -> Class:
    """Pass a class of named tuples by address. Compiled code reads their fields by name only."""

    @typeof_impl.register(named_tuple)
    def _typeof(value: Any, context: Any) -> Reference:
        fields = [typeof_impl(field, context) for field in value]
        return Reference(types.BaseTuple.from_types(fields, named_tuple))

    return named_tuple
