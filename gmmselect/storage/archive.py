"""The container of a saved result: a zip of one JSON file and plain `.npy` arrays.

In the JSON, every object is tagged: {"dict": …}, {"tuple": […]}, {"array": "3.npy"}, {"float":
"nan"} or {"record": name, "fields": …}. Reading builds only the listed records, and runs no code.
"""

from __future__ import annotations

import dataclasses
import json
import math
import os
import shutil
import sys
import tempfile
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from typing import IO, Any, TypeAlias

import numpy as np

from gmmselect.arrays import State
from gmmselect.design.user_function import UserFunction
from gmmselect.errors import GmmSelectError

FORMAT, VERSION = "gmmselect-results", 1
_MANIFEST = "results.json"

Place: TypeAlias = str | os.PathLike[str] | IO[bytes]


def write(place: Place, state: State, records: Mapping[str, type]) -> None:
    """Write `state`. An existing file is replaced only once the new one is whole."""
    arrays: list[np.ndarray] = []
    content = _encode(state, {kind: name for name, kind in records.items()}, arrays)
    manifest = json.dumps({"format": FORMAT, "version": VERSION, "content": content})

    def fill(file: Any) -> None:
        with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            archive.writestr(_MANIFEST, manifest)
            for number, array in enumerate(arrays):
                with archive.open(f"{number}.npy", "w", force_zip64=True) as member:
                    np.lib.format.write_array(member, array, allow_pickle=False)

    if not isinstance(place, str | os.PathLike):
        fill(place)
        return
    path = Path(place).expanduser().resolve()
    if not path.parent.is_dir():
        raise FileNotFoundError(
            f"Cannot save {path.name}: the folder {path.parent} does not exist."
        )
    with tempfile.TemporaryDirectory(dir=path.parent) as folder:
        fill(Path(folder, "part"))
        if path.exists():
            _keep_access(path, Path(folder, "part"))
        os.replace(Path(folder, "part"), path)


def _keep_access(old: Path, new: Path) -> None:
    """Give `new` the permissions of `old`, and its group and owner as far as the user may."""
    if sys.platform != "win32":
        with suppress(OSError):
            os.chown(new, -1, old.stat().st_gid)
            os.chown(new, old.stat().st_uid, -1)
    shutil.copymode(old, new)


def read(place: Place, records: Mapping[str, type]) -> State:
    """The state that `write` was given, in this or an earlier version of the format."""
    with (
        (
            Path(place).expanduser().open("rb")
            if isinstance(place, str | os.PathLike)
            else nullcontext(place)
        ) as file,
        blaming(place),
        zipfile.ZipFile(file) as archive,
    ):
        manifest = json.loads(archive.read(_MANIFEST))
        if manifest["format"] != FORMAT:
            raise KeyError(FORMAT)
        if manifest["version"] > VERSION:
            raise GmmSelectError(
                f"{place} has format version {manifest['version']}, and this gmmselect reads "
                f"up to {VERSION}. Upgrade gmmselect."
            )
        # NumPy would believe a damaged header, and stop reading before the checksum.
        if damaged := archive.testzip():
            raise zipfile.BadZipFile(damaged)
        return _decode(manifest["content"], records, archive)


@contextmanager
def blaming(place: Place) -> Iterator[None]:
    """Report whatever goes wrong in making sense of an open file as damage to it."""
    try:
        yield
    except (GmmSelectError, MemoryError, Warning):
        raise
    except Exception as error:  # One wrong byte can raise nearly anything in a zip's decoders.
        raise GmmSelectError(
            f"{place} is not a gmmselect results file, or is damaged. load() opens what "
            "results.save() wrote, and never a pickle."
        ) from error


def _encode(value: Any, names: Mapping[type, str], arrays: list[np.ndarray]) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return {"float": repr(value)}
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, np.ndarray):
        arrays.append(value)
        return {"array": f"{len(arrays) - 1}.npy"}
    if isinstance(value, list | tuple):
        items = [_encode(item, names, arrays) for item in value]
        return items if isinstance(value, list) else {"tuple": items}
    if isinstance(value, dict):
        return {"dict": {key: _encode(item, names, arrays) for key, item in value.items()}}
    if isinstance(value, UserFunction):
        return {"function": value.role}
    fields = {
        f.name: _encode(getattr(value, f.name), names, arrays) for f in dataclasses.fields(value)
    }
    return {"record": names[type(value)], "fields": fields}


def _decode(value: Any, records: Mapping[str, type], archive: zipfile.ZipFile) -> Any:
    def each(items: dict[str, Any]) -> dict[str, Any]:
        return {key: _decode(item, records, archive) for key, item in items.items()}

    match value:
        case list():
            return [_decode(item, records, archive) for item in value]
        case {"tuple": items}:
            return tuple(_decode(items, records, archive))
        case {"dict": items}:
            return each(items)
        case {"float": text}:
            return float(text)
        case {"function": role}:
            return UserFunction(role, None)
        case {"array": name}:
            with archive.open(name) as member:
                return np.lib.format.read_array(member, allow_pickle=False)
        case {"record": name, "fields": fields}:
            return records[name](**each(fields))
    return value
