"""The container of a saved result: a zip of one JSON file and plain `.npy` arrays."""

from __future__ import annotations

import json
import os
import secrets
import shutil
import sys
import zipfile
from collections.abc import Container, Iterable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import IO, Any, TypeAlias

import numpy as np

from gmmselect.arrays import State
from gmmselect.errors import GmmSelectError, listed
from gmmselect.progress import progress
from gmmselect.storage.encoding import decode, encode
from gmmselect.storage.migrations import migrate
from gmmselect.storage.schema import RECORDS, VERSION

FORMAT = "gmmselect-results"
_MANIFEST = "results.json"

Place: TypeAlias = str | os.PathLike[str] | IO[bytes]


def write(place: Place, state: State) -> None:
    """Write `state`. An existing file is replaced only once the new one is whole."""
    arrays: list[np.ndarray] = []
    content = encode(state, RECORDS, arrays)
    manifest = json.dumps({"format": FORMAT, "version": VERSION, "content": content})

    def fill(file: Any) -> None:
        with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            archive.writestr(_MANIFEST, manifest)
            for number, array in enumerate(progress(arrays, len(arrays), "Saving")):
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
    # A file from `tempfile`, or on Windows from its folders, would stay private to its owner.
    part = path.with_name(f".{secrets.token_hex(8)}.part")
    try:
        with part.open("xb") as file:
            if path.exists():
                _keep_access(path, part)
            fill(file)
        os.replace(part, path)
    finally:
        part.unlink(missing_ok=True)


def _keep_access(old: Path, new: Path) -> None:
    """Give `new` the permissions of `old`, and its group and owner as far as the user may."""
    if sys.platform != "win32":
        with suppress(OSError):
            os.chown(new, -1, old.stat().st_gid)
            os.chown(new, old.stat().st_uid, -1)
    shutil.copymode(old, new)


def read(place: Place, trusted: bool = False) -> State:
    """The state that `write` was given, in the current format whatever the file's.

    Its formulas and expressions may run any code only if it is `trusted`.
    """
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
        if (version := manifest["version"]) > VERSION:
            raise GmmSelectError(
                f"{place} is from a later release: it has format version {version}, and this "
                f"gmmselect reads up to {VERSION}. Upgrade gmmselect."
            )
        # NumPy would believe a damaged header, and stop reading before the checksum.
        if damaged := archive.testzip():
            raise zipfile.BadZipFile(damaged)

        def read_array(name: str) -> np.ndarray:
            with archive.open(name) as member:
                return np.lib.format.read_array(member, allow_pickle=False)

        content = migrate(manifest["content"], version)
        return decode(content, partial(_read_record, trusted), read_array)


def _read_record(trusted: bool, name: str, fields: State) -> Any:
    require_known([name], RECORDS)
    require_known(fields, RECORDS[name].attributes)
    found = RECORDS[name].read(fields)
    holds_code = "trusted" in RECORDS[name].unsaved.split()
    return replace(found, trusted=trusted) if holds_code else found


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
