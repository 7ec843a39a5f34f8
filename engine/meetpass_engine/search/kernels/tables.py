"""A set of arrays that is handed from kernel to kernel as one pointer.

Numba would pass a tuple of arrays as seven words for each, on every call, which costs more than most
kernels' own work. So it is taught this class. In a kernel, each field is a table that can be indexed
from 0 and has a length, and no more. NUMBA_BOUNDSCHECK=1 checks every index.
"""

import operator
from collections.abc import Mapping
from typing import Any, ClassVar

import numba
import numpy as np
from numba import extending, types
from numba.core import cgutils
from numba.core.typing import templates

Elements = Mapping[str, np.dtype[Any]]
"""For each field, the type of its array."""


class _TablesType(types.Type):  # type: ignore[misc]
    def __init__(self, name: str, elements: Elements) -> None:
        self.elements = elements
        super().__init__(name)


class _TableType(types.Type):  # type: ignore[misc]
    def __init__(self, tables: _TablesType, field: str) -> None:
        self.element = numba.from_dtype(tables.elements[field])
        self.position = list(tables.elements).index(field)
        super().__init__(f"Table({tables.name}.{field})")


class Tables:
    """The base of a dataclass of arrays. Kernels hold their addresses, so no field may get another array."""

    _numba_type_: ClassVar[_TablesType]

    def __init_subclass__(cls, elements: Elements) -> None:
        cls._numba_type_ = _TablesType(cls.__name__, elements)

    def __post_init__(self) -> None:
        elements = self._numba_type_.elements
        arrays = [getattr(self, name) for name in elements]
        assert all(
            a.dtype == e and a.flags.c_contiguous for a, e in zip(arrays, elements.values(), strict=True)
        )
        self._directory = np.array([(array.ctypes.data, len(array)) for array in arrays], np.intp)
        self.address = self._directory.ctypes.data


# Both types are, in compiled code, the address of the directory of addresses and lengths.
extending.register_model(_TablesType)(extending.models.OpaqueModel)
extending.register_model(_TableType)(extending.models.OpaqueModel)


def _unbox(kind: Any, tables: Any, boxing: Any) -> Any:
    address = boxing.pyapi.object_getattr_string(tables, "address")
    pointer = boxing.pyapi.long_as_voidptr(address)
    boxing.pyapi.decref(address)
    return extending.NativeValue(pointer)


class _Fields(templates.AttributeTemplate):  # type: ignore[misc]
    key = _TablesType

    def generic_resolve(self, tables: Any, field: str) -> Any:
        return _TableType(tables, field) if field in tables.elements else None


def _look_up(builder: Any, directory: Any, position: int, kind: Any) -> Any:
    word = builder.load(
        cgutils.gep_inbounds(builder, builder.bitcast(directory, kind.as_pointer()), position)
    )
    word.set_metadata("invariant.load", builder.module.add_metadata([]))
    return word


def _length(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return _look_up(builder, arguments[0], 2 * signature.args[0].position + 1, cgutils.intp_t)


def _element(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    table = signature.args[0]
    index = context.cast(builder, arguments[1], signature.args[1], types.intp)
    if context.enable_boundscheck:
        with cgutils.if_unlikely(
            builder, builder.icmp_unsigned(">=", index, _length(context, builder, signature, arguments))
        ):
            context.call_conv.return_user_exc(builder, IndexError, (table.name,))
    first = _look_up(
        builder, arguments[0], 2 * table.position, context.get_data_type(table.element).as_pointer()
    )
    return builder.gep(first, [index], inbounds=True)


def _get(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return context.unpack_value(
        builder, signature.return_type, _element(context, builder, signature, arguments)
    )


def _set(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    context.pack_value(
        builder, signature.args[2], arguments[2], _element(context, builder, signature, arguments)
    )


def _define(function: Any, implementation: Any, *rest: Any) -> None:
    """Let kernels call a function on a table."""

    class Typing(templates.AbstractTemplate):  # type: ignore[misc]
        def generic(self, arguments: Any, named: Any) -> Any:
            table = arguments[0]
            if not isinstance(table, _TableType):
                return None
            if function is operator.setitem:
                return types.none(table, types.intp, table.element)
            return types.intp(table) if function is len else table.element(table, types.intp)

    templates.infer_global(function)(Typing)
    extending.lower_builtin(function, _TableType, *rest)(implementation)


extending.unbox(_TablesType)(_unbox)
extending.infer_getattr(_Fields)
extending.lower_getattr_generic(_TablesType)(lambda context, builder, kind, directory, field: directory)
_define(len, _length)
_define(operator.getitem, _get, types.Integer)
_define(operator.setitem, _set, types.Integer, types.Any)
