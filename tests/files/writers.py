"""Files as other programs write them. A dict is a struct, and an array of objects is a cell."""

import gzip
import struct
from dataclasses import dataclass

import h5py
import numpy as np
from scipy.io import savemat
from scipy.sparse import issparse


@dataclass
class Structs:
    """An array of structs, as one cell for each field."""

    fields: dict


def cell(*items, shape=None):
    result = np.empty(len(items), object)
    for index, item in enumerate(items):
        result[index] = item
    return result.reshape(shape or (1, len(items)), order="F")


def _for_scipy(value):
    if isinstance(value, Structs):
        records = np.empty(next(iter(value.fields.values())).shape, [(name, object) for name in value.fields])
        for name, items in value.fields.items():
            records[name] = _for_scipy(items)
        return records
    if isinstance(value, dict):
        return {name: _for_scipy(field) for name, field in value.items()}
    if isinstance(value, np.ndarray) and value.dtype == object:
        return cell(*map(_for_scipy, value.ravel("F")), shape=value.shape)
    return value


def v6(path, variables):
    savemat(path, _for_scipy(variables))


def v7(path, variables):
    savemat(path, _for_scipy(variables), do_compression=True)


def element(kind, data):
    return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)


def array_element(kind, shape, name, *parts):
    head = element(6, struct.pack("<II", kind, 0)) + element(5, np.array(shape, "<i4").tobytes())
    return element(14, head + element(1, name.encode()) + b"".join(parts))


def number_element(name, value):
    return array_element(6, (1, 1), name, element(9, struct.pack("<d", value)))


def object_element(name, kind):
    labels = b"".join(element(1, text.encode()) for text in (name, "MCOS", kind))
    handle = array_element(13, (6, 1), "", element(6, bytes(24)))
    return element(14, element(6, struct.pack("<II", 17, 0)) + labels + handle)


def struct_element(name, **fields):
    labels = b"".join(field.encode().ljust(32, b"\0") for field in fields)
    return array_element(2, (1, 1), name, element(5, struct.pack("<i", 32)), element(1, labels), *fields.values())


def from_elements(path, *elements):
    path.write_bytes(b"MATLAB 5.0 MAT-file".ljust(124) + b"\0\1IM" + b"".join(elements))


def _compound(values):
    return np.rec.fromarrays([values.real, values.imag], names="real,imag") if np.iscomplexobj(values) else values


def classed(item, kind):
    item.attrs["MATLAB_class"] = np.bytes_(kind)
    return item


def _references(group, name, items):
    store = group.file.require_group("#refs#")
    references = [
        _put_v73(store, f"{group.name}:{name}:{i}".replace("/", ":"), x).ref for i, x in enumerate(items.T.flat)
    ]
    return group.create_dataset(name, data=np.array(references, h5py.ref_dtype).reshape(items.T.shape))


def _put_v73(group, name, value):
    if isinstance(value, dict | Structs):
        item = classed(group.create_group(name), "struct")
        for field, content in (value if isinstance(value, dict) else value.fields).items():
            (_put_v73 if isinstance(value, dict) else _references)(item, field, content)
        return item
    if issparse(value):
        item = classed(group.create_group(name), "logical" if value.dtype == bool else "double")
        item.attrs["MATLAB_sparse"] = np.uint64(value.shape[0])
        item["jc"] = value.indptr.astype("u8")
        if value.nnz:
            item["ir"] = value.indices.astype("u8")
            item["data"] = value.data.astype("u1") if value.dtype == bool else _compound(value.data)
        return item
    kind = "char" if isinstance(value, str) else "double"
    values = np.atleast_2d(np.frombuffer(value.encode("utf-16-le"), "<u2") if kind == "char" else value)
    if values.dtype == object:
        return classed(_references(group, name, values), "cell")
    if values.size == 0:
        item = classed(group.create_dataset(name, data=np.array(values.shape, "u8")), kind)
        item.attrs["MATLAB_empty"] = np.uint8(1)
        return item
    return classed(group.create_dataset(name, data=_compound(values.T)), kind)


def v73(path, variables):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            _put_v73(file, name, value)
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def _number(value):
    if np.iscomplexobj(value):
        return f"({_number(value.real)},{_number(value.imag)})"
    return f"{value:.17g}".replace("inf", "Inf").replace("nan", "NaN")


def _sized(shape):
    if len(shape) == 2:
        return f"# rows: {shape[0]}\n# columns: {shape[1]}\n"
    return f"# ndims: {len(shape)}\n {' '.join(map(str, shape))}\n"


def _typed(value):
    if isinstance(value, dict | Structs):
        kind, fields = ("scalar struct", value) if isinstance(value, dict) else ("struct", value.fields)
        shape = (1, 1) if isinstance(value, dict) else next(iter(fields.values())).shape
        head = f"{kind}\n# ndims: {len(shape)}\n {' '.join(map(str, shape))}\n# length: {len(fields)}\n"
        return head + "".join(map(_entry, fields, fields.values()))
    if isinstance(value, str):
        return f"string\n# elements: 1\n# length: {len(value.encode())}\n{value}\n"
    domain = "complex " * np.iscomplexobj(value)
    if issparse(value):
        entries = value.tocoo()
        lines = (f"{i + 1} {j + 1} {_number(x)}\n" for i, j, x in zip(*entries.coords, entries.data, strict=True))
        return f"sparse {domain}matrix\n# nnz: {value.nnz}\n{_sized(value.shape)}{''.join(lines)}"
    if np.ndim(value) == 0:
        return f"{domain}scalar\n{_number(value)}\n"
    if value.dtype == object:
        return f"cell\n{_sized(value.shape)}" + "".join(_entry("<cell-element>", item) for item in value.T.flat)
    rows = value if value.ndim == 2 else value.reshape(-1, 1, order="F")
    return f"{domain}matrix\n{_sized(value.shape)}" + "".join(f" {' '.join(map(_number, row))}\n" for row in rows)


def _entry(name, value):
    return f"# name: {name}\n# type: {_typed(value)}\n\n"


def text(path, variables):
    path.write_bytes(("# Created by Octave\n" + "".join(map(_entry, variables, variables.values()))).encode())


def changed(write, change):
    def write_changed(path, variables):
        write(path, variables)
        path.write_bytes(change(path.read_bytes()))

    return write_changed


def zipped(write):
    return changed(write, lambda data: gzip.compress(data, mtime=0))
