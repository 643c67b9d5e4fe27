"""Pass a named tuple between compiled functions as one pointer.

numba passes a named tuple as all its numbers, and an array as about eight more. The state of a
kernel would then take several hundred arguments, which makes calls and compilation slow. After
``state = by_reference(state)``, the fields are read as before, such as ``state.occupation``.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import impl_ret_borrowed
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import intrinsic, lower_getattr_generic, models, register_model


class Reference(types.Type):  # type: ignore[misc]
    """The numba type of a pointer to a named tuple."""

    def __init__(self, target: Any) -> None:
        self.target, self.instance_class = target, target.instance_class
        super().__init__(f"&{target}")

    @property
    def key(self) -> Any:
        return self.target


class ReferenceModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, reference: Reference) -> None:
        super().__init__(manager, reference, cgutils.voidptr_t)


register_model(Reference)(ReferenceModel)


def _referred(kind: Any) -> Any:
    return Reference(kind) if isinstance(kind, types.BaseNamedTuple) else kind


@intrinsic  # type: ignore[untyped-decorator]
def by_reference(_: Any, kind: Any) -> Any:
    """Return a reference to a named tuple, which is valid until the calling function returns.

    Any other value, such as None, is returned as it is.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if signature.return_type == kind:
            return impl_ret_borrowed(context, builder, kind, values[0])
        copy = builder.bitcast(cgutils.alloca_once_value(builder, values[0]), cgutils.voidptr_t)
        # `_read_field` declares this memory constant. The empty assembly code hides where the
        # pointer comes from, so that LLVM cannot move such a read before the copying.
        hiding = ir.FunctionType(copy.type, [copy.type])
        return builder.asm(hiding, "", "=r,0,~{memory}", [copy], side_effect=True)

    return _referred(kind)(kind), generate


class _FieldTypes(AttributeTemplate):  # type: ignore[misc]
    key = Reference

    def generic_resolve(self, reference: Reference, name: str) -> Any:
        fields = reference.target.fields
        return _referred(reference.target[fields.index(name)]) if name in fields else None


infer_getattr(_FieldTypes)


def _read_field(context: Any, builder: Any, reference: Reference, pointer: Any, name: str) -> Any:
    target, index = reference.target, reference.target.fields.index(name)
    whole = builder.bitcast(pointer, context.get_value_type(target).as_pointer())
    field = cgutils.gep_inbounds(builder, whole, 0, index)
    if isinstance(target[index], types.BaseNamedTuple):
        return builder.bitcast(field, cgutils.voidptr_t)
    value = builder.load(field)
    # This is LLVM's notation for memory that never changes. A loop then reads the field only once.
    add, word = builder.module.add_metadata, ir.IntType(64)
    constant = add(["field", add(["references"]), word(0)])
    value.set_metadata("tbaa", add([constant, constant, word(0), word(1)]))
    return impl_ret_borrowed(context, builder, target[index], value)


lower_getattr_generic(Reference)(_read_field)
