"""Find a data file: in the user's folder, in the cache, or at its source."""

import hashlib
import os
from dataclasses import dataclass
from pathlib import Path

from gmmselect.errors import DataError

FOLDER_VARIABLE = "GMMSELECT_DATA"
#: Further tries of a download that fails, or that arrives damaged.
_RETRIES = 2
_GITHUB = "https://raw.githubusercontent.com"


@dataclass(frozen=True)
class DataFile:
    """A file, the address of the folder that holds it, and its SHA-256.

    `source_name` is the file's name at that address, where it differs from the local `name`.
    """

    name: str
    folder_url: str
    sha256: str
    source_name: str | None = None

    @property
    def url(self) -> str:
        """Where to download the file."""
        return f"{self.folder_url}/{self.source_name or self.name}"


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
PATENTS = DataFile(
    "fhl.rda",
    SCHOOLING.folder_url,
    "b00821d9d3aa8747c6b803362de718b0915d29182e0b60270f744c96b19b50e2",
)
EMPLOYMENT = DataFile(
    "EmplUK.rda",
    f"{_GITHUB}/cran/plm/59318399c6eb7bcaeb1d0560f1ce08882f0f55c1/data",
    "ca31260a9599b869a83ed8e59300024082b819fdbf3bacd779dfff3941ea77af",
)
TRADE_SHOCK = DataFile(
    "ADH.rda",
    f"{_GITHUB}/kolesarm/ShiftShareSE/e3a2d81677e52496ba95f37c00bb4fcb501b962a/data",
    "53fb767413c02c1cbafb4e02dc4253c4d1ebf86959e178feeb050824012eb51e",
)
# Renamed, because blp.rda and BLP.rda are one file on Windows and macOS.
MARKUPS = DataFile(
    "blp_moments.rda",
    f"{_GITHUB}/kolesarm/GMMSensitivity/17a1a08c0d40058fbdc9a4ec7b83a0b99c2bb230/data",
    "37a36d012c59417dd86ea21089bc07ade5a52d27ca56c511fa7cac19c3e0e5a8",
    source_name="blp.rda",
)
BLOOD_PRESSURE = DataFile(
    "bmi_sbp.rda",
    f"{_GITHUB}/qingyuanzhao/mr.raps/27b96f31e26ae97a395422bd757f514a7f96cc85/data",
    "96c0a5b6eab2692c1465dd1bbf921aa219d872c8ed7cdc3fd4003a65e7d70beb",
    source_name="bmi.sbp.rda",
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
    store = pooch.Pooch(
        cache,
        source.folder_url,
        registry={source.name: source.sha256},
        urls={source.name: source.url},
        retry_if_failed=_RETRIES,
    )
    try:
        return Path(store.fetch(source.name))
    except OSError as error:
        raise DataError(f"Could not download {source.name}. {remedy}") from error
    except ValueError as error:
        raise DataError(
            f"The download of {source.name} is not the published file: its SHA-256 differs. "
            f"It was discarded. {remedy}"
        ) from error
