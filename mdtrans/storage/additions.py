"""Carrying what a user has added to an HDF5 file over to the file that replaces it."""

from collections.abc import Collection, Iterator
from typing import Any

import h5py
import numpy as np
from h5py import HLObject, h5a, h5r, h5t


def _links(group: h5py.Group, seen: set[HLObject]) -> Iterator[tuple[str, Any]]:
    """Yield the name of every link, parents first, with its item or its soft or external link."""
    seen.add(group)
    for name in group:
        link = group.get(name, getlink=True)
        target = group[name] if isinstance(link, h5py.HardLink) else link
        yield f"{group.name.rstrip('/')}/{name}", target
        if isinstance(target, h5py.Group) and target not in seen:
            yield from _links(target, seen)


def _tree(file: h5py.File) -> dict[str, Any]:
    return {"/": file["/"]} | dict(_links(file["/"], set()))


def has_additions(old: h5py.File, new: h5py.File) -> bool:
    """Return whether `old` has a link that `new` lacks, or an attribute that differs."""
    present = _tree(new)
    for name, item in _tree(old).items():
        if not isinstance(item, HLObject) or not isinstance(copy := present.get(name), HLObject):
            return True
        for key in item.attrs:
            if key not in copy.attrs or not np.array_equal(item.attrs[key], copy.attrs[key]):
                return True
    return False


def _redirect(values: Any, old: h5py.File, copies: dict[HLObject, HLObject]) -> None:
    """Point the references in an array at the copies of their targets, or else at nothing."""
    for field in values.dtype.names or ():
        _redirect(values[field], old, copies)
    for index in np.ndindex(values.shape) if values.dtype == object else ():
        value = values[index]
        if isinstance(value, np.ndarray):
            _redirect(value, old, copies)
        elif isinstance(value, h5py.Reference):
            name = h5r.get_name(value, old.id) if value else None
            if not name:
                values[index] = type(value)()
            elif isinstance(value, h5py.RegionReference):
                region = h5r.get_region(value, old.id)
                values[index] = h5r.create(copies[old[name]].id, b".", h5r.DATASET_REGION, region)
            else:
                values[index] = copies[old[name]].ref


def _copy_attribute(name: str, item: HLObject, copies: dict[HLObject, HLObject]) -> None:
    """Copy an attribute with its exact type. HDF5 knows a dimension scale by a string's padding."""
    source, copy = item.attrs.get_id(name), copies[item]
    stored, space = source.get_type().copy(), source.get_space()
    if name in copy.attrs:
        del copy.attrs[name]
    target = h5a.create(copy.id, source.name, stored, space)
    if source.shape is not None:
        values = np.zeros(source.shape, source.dtype)
        in_memory = h5t.py_create(source.dtype) if values.dtype.hasobject else stored
        source.read(values, mtype=in_memory)
        _redirect(values, item.file, copies)
        target.write(values, mtype=in_memory)


def carry_over(old: h5py.File, new: h5py.File, renewed: Collection[str]) -> None:
    """Give `new` every dataset, group and link of `old` that it lacks, and every attribute.

    An attribute that both have takes its old value, except on the items named in `renewed`.
    """
    copies = {
        item: copy
        for name, copy in _tree(new).items()
        if isinstance(copy, HLObject) and (item := old.get(name)) is not None
    }
    datasets = []
    for name, item in _tree(old).items():
        if name in new:
            continue
        if not isinstance(item, HLObject):
            new[name] = item
        elif item in copies:  # a second name for it
            new[name] = copies[item]
        elif isinstance(item, h5py.Group):
            ordered = bool(item.id.get_create_plist().get_link_creation_order())
            copies[item] = new.create_group(name, track_order=ordered)
        else:
            old.copy(item, new, name, without_attrs=True)
            copies[item] = new[name]
            datasets += [item] * isinstance(item, h5py.Dataset)
    # A reference is an address, so it can be set only once its target has one.
    for dataset in datasets:
        if dataset.size and dataset.id.get_type().detect_class(h5t.REFERENCE):
            _redirect(values := dataset[...], old, copies)
            copies[dataset][...] = values
    for item, copy in copies.items():
        for name in item.attrs:
            if copy.name not in renewed or name not in copy.attrs:
                _copy_attribute(name, item, copies)
