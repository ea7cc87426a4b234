"""Named fields that kernels take by reference, as C takes a pointer to a struct.

numba passes a named tuple by value, with some ten machine words for each array in it. For the
hundred arrays of a search, that makes compiling take minutes and every call slow.
"""

import dataclasses
import functools
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import NativeValue, infer_getattr, lower_getattr_generic, models, unbox

_WORD = ir.IntType(64)
_SCALARS = {float: types.float64, int: types.int64, bool: types.boolean}


@dataclasses.dataclass(frozen=True, eq=False)
class Struct:
    """The base of frozen dataclasses of numbers, C-contiguous arrays and other structs.

    Kernels read the fields by name, and may write into the arrays. They see a row of 64-bit words:
    one for a number or the address of a struct, and for an array its address and then its shape.
    A number that kernels change is therefore an array of shape (1,), and is read as `name[0]`.
    A kernel must not return one of the arrays, since only the struct keeps them alive.
    """

    def __post_init__(self) -> None:
        words: list[int] = []
        kinds: list[Any] = []
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            if field.type in _SCALARS:
                kinds.append(_SCALARS[field.type])
                bits = np.float64(value).view(np.int64) if field.type is float else value
                words.append(int(bits))
            elif isinstance(value, Struct):
                kinds.append(vars(value)["_numba_type_"])
                words.append(vars(value)["_address"])
            elif value.flags.c_contiguous:
                kinds.append(_array_type(value.dtype, value.ndim))
                words += [value.ctypes.data, *value.shape]
            else:
                raise TypeError(f"{type(self).__name__}.{field.name} is not C-contiguous")
        row = np.array(words, np.int64)
        names = (field.name for field in dataclasses.fields(self))
        kind = _struct_type(type(self).__name__, tuple(names), tuple(kinds))
        vars(self).update(_words=row, _address=row.ctypes.data, _numba_type_=kind)

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy has other addresses, so it is built anew."""
        return type(self), tuple(getattr(self, field.name) for field in dataclasses.fields(self))


class _StructType(types.Type):
    def __init__(self, name: str, fields: dict[str, types.Type]) -> None:
        self.fields = fields
        super().__init__(f"{name}({', '.join(f'{key}: {kind}' for key, kind in fields.items())})")

    @property
    def mangling_args(self) -> tuple[str, tuple[()]]:
        return self.name.partition("(")[0], ()  # numba numbers each compiled function besides


@functools.cache
def _array_type(dtype: np.dtype[Any], ndim: int) -> types.Array:
    return types.Array(numba.from_dtype(dtype), ndim, "C")


@functools.cache
def _struct_type(name: str, names: tuple[str, ...], kinds: tuple[Any, ...]) -> _StructType:
    return _StructType(name, dict(zip(names, kinds, strict=True)))


@numba.extending.register_model(_StructType)
class _StructModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _StructType) -> None:
        super().__init__(manager, kind, _WORD.as_pointer())


@unbox(_StructType)  # type: ignore[untyped-decorator]
def _unbox(_: _StructType, struct: Any, context: Any) -> NativeValue:
    address = context.pyapi.object_getattr_string(struct, "_address")
    pointer = context.pyapi.long_as_voidptr(address)
    context.pyapi.decref(address)
    return NativeValue(context.builder.bitcast(pointer, _WORD.as_pointer()))


@infer_getattr
class _FieldTypes(AttributeTemplate):
    key = _StructType

    def resolve(self, struct: _StructType, name: str) -> types.Type | None:
        return struct.fields.get(name)


@lower_getattr_generic(_StructType)  # type: ignore[untyped-decorator]
def _read_field(context: Any, builder: Any, struct: _StructType, row: Any, name: str) -> Any:
    before = list(struct.fields.values())[: list(struct.fields).index(name)]
    first, kind = sum(1 + getattr(each, "ndim", 0) for each in before), struct.fields[name]

    def word(index: int) -> Any:
        loaded = builder.load(builder.gep(row, [_WORD(first + index)]))
        loaded.set_metadata("invariant.load", builder.module.add_metadata([]))  # so read it once
        return loaded

    if isinstance(kind, _StructType):
        return builder.inttoptr(word(0), _WORD.as_pointer())
    if kind == types.float64:
        return builder.bitcast(word(0), ir.DoubleType())
    if not isinstance(kind, types.Array):
        return context.cast(builder, word(0), types.int64, kind)
    array = context.make_array(kind)(context, builder)
    item = context.get_data_type(kind.dtype)
    shape = [word(1 + axis) for axis in range(kind.ndim)]
    strides = [_WORD(context.get_abi_sizeof(item))]
    for size in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], size))
    context.populate_array(
        array,
        data=builder.inttoptr(word(0), item.as_pointer()),
        shape=cgutils.pack_array(builder, shape),
        strides=cgutils.pack_array(builder, strides),
        itemsize=strides[-1],
        meminfo=None,
    )
    return array._getvalue()
