"""Find a data file: in the user's folder, in the cache, or at its source."""

import hashlib
import os
from dataclasses import dataclass
from pathlib import Path

from gmmselect.errors import DataError

FOLDER_VARIABLE = "GMMSELECT_DATA"
_GITHUB = "https://raw.githubusercontent.com"


@dataclass(frozen=True)
class DataFile:
    """A file, the address of the folder that holds it, and its SHA-256."""

    name: str
    folder_url: str
    sha256: str

    @property
    def url(self) -> str:
        """Where to download the file."""
        return f"{self.folder_url}/{self.name}"


MALARIA = DataFile(
    "Carstensen_Gundlach.csv",
    f"{_GITHUB}/fditraglia/fmsc/5c913e7912a05064bc0d093ca7037bc6e32e8aae/EmpiricalExample",
    "f32a68c72c0c31a665e8b5ded44d3fab53c65e786a2b7b160881093afd2ccca2",
)
AUTOMOBILES = DataFile(
    "BLP.rda",
    f"{_GITHUB}/cran/hdm/82e5d709a5887ee593f720c27076fdc571940b13/data",
    "e023e99f2ef18a815e24bbfd5427f98a7a16ccb8776bda40a8130c4ae42d220c",
)
SCHOOLING = DataFile(
    "ak80.rda",
    f"{_GITHUB}/kolesarm/ManyIV/0b82852cd2cbd6f48b0223be01443ef5443566b2/data",
    "16696238436837e3d6a79a418e573f6120c22b1a61f89e1a243e0f58cda2e178",
)


def locate(source: DataFile) -> Path:
    """The path of a local copy of `source` that has the right hash."""
    folder = os.environ.get(FOLDER_VARIABLE)
    return _in_folder(source, Path(folder).expanduser()) if folder else _downloaded(source)


def _in_folder(source: DataFile, folder: Path) -> Path:
    path = folder / source.name
    remedy = f"Save {source.url} as {path}, or unset {FOLDER_VARIABLE} to have it downloaded."
    if not path.is_file():
        raise DataError(f"{FOLDER_VARIABLE} names a folder without {source.name}. {remedy}")
    if hashlib.sha256(path.read_bytes()).hexdigest() != source.sha256:
        raise DataError(f"{path} is not the published file: its SHA-256 differs. {remedy}")
    return path


def _downloaded(source: DataFile) -> Path:
    import pooch

    cache = Path(pooch.os_cache("gmmselect"))
    remedy = (
        f"Save {source.url} as {cache / source.name}, or put it in any folder and set the "
        f"environment variable {FOLDER_VARIABLE} to that folder."
    )
    try:
        return Path(pooch.retrieve(source.url, source.sha256, fname=source.name, path=cache))
    except OSError as error:
        raise DataError(f"Could not download {source.name}. {remedy}") from error
    except ValueError as error:
        raise DataError(
            f"The download of {source.name} is not the published file: its SHA-256 differs. "
            f"It was discarded. {remedy}"
        ) from error
