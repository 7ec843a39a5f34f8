"""The workspace: all arrays that the local search's kernels use."""

from dataclasses import dataclass, fields

import numpy as np

from meetpass_engine.search.kernels import layout
from meetpass_engine.search.kernels.layout import Records
from meetpass_engine.search.kernels.tables import Elements, Tables

_ELEMENTS: Elements = {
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


@dataclass(eq=False)
class Workspace(Tables, elements=_ELEMENTS):
    """A problem, one plan for it, and room to work. It belongs to one thread at a time."""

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
