"""The container of a saved result: a zip of one JSON file and plain `.npy` arrays.

In the JSON, every object is tagged: {"dict": …}, {"tuple": […]}, {"array": "3.npy"}, {"float":
"nan"} or {"record": name, "fields": …}. Reading builds only the listed records, and runs no code.
"""

from __future__ import annotations

import json
import math
import os
import shutil
import sys
import tempfile
import zipfile
from collections.abc import Container, Iterable, Iterator, Mapping
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from typing import IO, Any, TypeAlias

import numpy as np

from gmmselect.arrays import State
from gmmselect.design.user_function import UserFunction
from gmmselect.errors import GmmSelectError, listed
from gmmselect.storage.schema import Record

FORMAT = "gmmselect-results"
_MANIFEST = "results.json"

Place: TypeAlias = str | os.PathLike[str] | IO[bytes]


def write(place: Place, state: State, version: int, records: Mapping[str, Record]) -> None:
    """Write `state`. An existing file is replaced only once the new one is whole."""
    arrays: list[np.ndarray] = []
    writers = {own.kind: (name, own.write) for name, own in records.items() if own.write}
    content = _encode(state, writers, arrays)
    manifest = json.dumps({"format": FORMAT, "version": version, "content": content})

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


def read(place: Place, versions: Mapping[int, Mapping[str, Record]]) -> tuple[int, State]:
    """The file's version, which is among `versions`, and the state that `write` was given."""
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
        if (version := manifest["version"]) > max(versions):
            raise GmmSelectError(
                f"{place} is from a later release: it has format version {version}, and this "
                f"gmmselect reads up to {max(versions)}. Upgrade gmmselect."
            )
        # NumPy would believe a damaged header, and stop reading before the checksum.
        if damaged := archive.testzip():
            raise zipfile.BadZipFile(damaged)
        return version, _decode(manifest["content"], versions[version], archive)


def require_known(names: Iterable[str], known: Container[str]) -> None:
    """Refuse a file that holds something which only a later release can read."""
    if new := [repr(name) for name in names if name not in known]:
        raise GmmSelectError(
            f"This file is from a later release: it holds {listed(new)}, which this gmmselect does "
            "not know. Upgrade gmmselect."
        )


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


def _encode(value: Any, writers: Mapping[Any, Any], arrays: list[np.ndarray]) -> Any:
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
        items = [_encode(item, writers, arrays) for item in value]
        return items if isinstance(value, list) else {"tuple": items}
    if isinstance(value, dict):
        return {"dict": {key: _encode(item, writers, arrays) for key, item in value.items()}}
    if isinstance(value, UserFunction):
        return {"function": value.role}
    name, fields_of = writers[type(value)]
    fields = {key: _encode(item, writers, arrays) for key, item in fields_of(value).items()}
    return {"record": name, "fields": fields}


def _decode(value: Any, records: Mapping[str, Record], archive: zipfile.ZipFile) -> Any:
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
            require_known([name], records)
            require_known(fields, records[name].fields)
            return records[name].read(**each(fields))
    return value
