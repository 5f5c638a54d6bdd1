"""Lets compiled code take a large named tuple by its address.

Numba passes a tuple as all its parts, and an array as seven. A problem's data would be hundreds of
arguments to every step, which makes compiling slow, and every call that is not inlined too.
Compiled code may read such a tuple's fields and hand it on, but cannot make or return one.
"""

from typing import Any, TypeVar

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.imputils import impl_ret_borrowed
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


class _Reference(types.Type):
    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(f"&{target}")


def by_reference(named_tuple: Class) -> Class:
    typeof_impl.register(named_tuple)(_type_of)
    return named_tuple


def _type_of(value: Any, context: Any) -> _Reference:
    return _Reference(typeof_impl.dispatch(tuple)(value, context))


@register_model(_Reference)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, reference: _Reference) -> None:
        address = manager.lookup(reference.target).get_value_type().as_pointer()
        super().__init__(manager, reference, address)


@infer_getattr
class _Fields(AttributeTemplate):
    key = _Reference

    def generic_resolve(self, reference: _Reference, name: str) -> Any:  # type: ignore[override]
        fields = reference.target.fields
        return reference.target[fields.index(name)] if name in fields else None


@lower_getattr_generic(_Reference)
def _read_field(context: Any, builder: Any, reference: _Reference, address: Any, name: str) -> Any:
    place = reference.target.fields.index(name)
    value = builder.load(cgutils.gep_inbounds(builder, address, 0, place))
    # No store to an array can change it, so loops need not read it again.
    value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return impl_ret_borrowed(context, builder, reference.target[place], value)


@unbox(_Reference)
def _unbox(reference: _Reference, python_tuple: Any, boxing: Any) -> NativeValue:
    """The tuple lies on the stack until the kernel returns."""
    builder, native = boxing.builder, boxing.unbox(reference.target, python_tuple)
    address = cgutils.alloca_once_value(builder, native.value)

    def release() -> None:
        if native.cleanup:
            native.cleanup()
        if boxing.context.enable_nrt:
            boxing.context.nrt.decref(builder, reference.target, builder.load(address))

    # An empty barrier gives the address back, so no invariant load can come before the store.
    signature = ir.FunctionType(address.type, [address.type])
    fenced = builder.asm(signature, "", "=r,0,~{memory}", [address], side_effect=True)
    return NativeValue(fenced, native.is_error, release)
