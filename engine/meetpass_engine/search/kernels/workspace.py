"""The workspace: all arrays that kernels use, handed from kernel to kernel as one pointer.

Numba would pass a tuple of arrays as seven words for each, on every call, which costs more than most
kernels' own work. So it is taught this class. In a kernel, each field is a table that can be indexed
from 0 and has a length, and no more. NUMBA_BOUNDSCHECK=1 checks every index.
"""

import operator
from dataclasses import dataclass, fields
from typing import Any

import numba
import numpy as np
from numba import extending, types
from numba.core import cgutils
from numba.core.typing import templates

from meetpass_engine.search.kernels import layout
from meetpass_engine.search.kernels.layout import Records

_ELEMENTS: dict[str, np.dtype[Any]] = {
    "state": layout.STATE,
    "operations": layout.OPERATION,
    "successors": np.dtype(np.int32),
    "uses": layout.USE,
    "resources": layout.RESOURCE,
    "fixed": layout.FIXED,
    "links": layout.LINK,
    "terms": layout.TERM,
    "trains": layout.TRAIN,
    "queue": np.dtype(np.int64),
    "labels": layout.LABEL,
    "open_labels": layout.OPEN_LABEL,
    "charges": layout.CHARGE,
    "saved_operations": layout.SAVED_OPERATION,
    "saved_uses": layout.SAVED_USE,
    "touched": np.dtype(np.int64),
    "group": np.dtype(np.int64),
    "focus": np.dtype(np.int64),
    "releases": layout.RELEASE,
    "reference": layout.REFERENCE,
}


class _WorkspaceType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__("Workspace")


class _TableType(types.Type):  # type: ignore[misc]
    def __init__(self, field: str) -> None:
        self.element = numba.from_dtype(_ELEMENTS[field])
        self.position = list(_ELEMENTS).index(field)
        super().__init__(f"Table({field})")


@dataclass(eq=False)
class Workspace:
    """A problem, one plan for it, and room to work. It belongs to one thread at a time.

    Kernels hold the arrays' addresses, so a field must never be given another array.
    """

    state: Records
    operations: Records
    successors: Records
    uses: Records
    resources: Records
    fixed: Records
    links: Records
    terms: Records
    trains: Records
    queue: Records
    labels: Records
    open_labels: Records
    charges: Records
    saved_operations: Records
    saved_uses: Records
    touched: Records
    group: Records
    focus: Records
    releases: Records
    reference: Records

    _numba_type_ = _WorkspaceType()

    def __post_init__(self) -> None:
        arrays = [getattr(self, name) for name in _ELEMENTS]
        assert all(
            a.dtype == e and a.flags.c_contiguous for a, e in zip(arrays, _ELEMENTS.values(), strict=True)
        )
        self._directory = np.array([(array.ctypes.data, len(array)) for array in arrays], np.intp)
        self.address = self._directory.ctypes.data

    def copy(self) -> "Workspace":
        copies = {}
        for field in fields(self):
            array = getattr(self, field.name)
            is_scratch = field.name in ("labels", "open_labels", "charges")
            # As bytes, because numpy would copy records a field at a time.
            copies[field.name] = (
                np.empty_like(array) if is_scratch else array.view(np.uint8).copy().view(array.dtype)
            )
        return Workspace(**copies)


# Both types are, in compiled code, the address of the directory of addresses and lengths.
extending.register_model(_WorkspaceType)(extending.models.OpaqueModel)
extending.register_model(_TableType)(extending.models.OpaqueModel)


def _unbox(kind: Any, workspace: Any, boxing: Any) -> Any:
    address = boxing.pyapi.object_getattr_string(workspace, "address")
    pointer = boxing.pyapi.long_as_voidptr(address)
    boxing.pyapi.decref(address)
    return extending.NativeValue(pointer)


class _Fields(templates.AttributeTemplate):  # type: ignore[misc]
    key = _WorkspaceType

    def generic_resolve(self, workspace: Any, field: str) -> Any:
        return _TableType(field) if field in _ELEMENTS else None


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


extending.unbox(_WorkspaceType)(_unbox)
extending.infer_getattr(_Fields)
extending.lower_getattr_generic(_WorkspaceType)(lambda context, builder, kind, directory, field: directory)
_define(len, _length)
_define(operator.getitem, _get, types.Integer)
_define(operator.setitem, _set, types.Integer, types.Any)
