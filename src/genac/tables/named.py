"""The named data sets: three are bundled, and two are downloaded on first use."""

import logging
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pooch

from genac.errors import InputError
from genac.files import bundled

ADDRESS = (
    "https://raw.githubusercontent.com/yutingng/gen-AC/"
    "abfe5e3c8d537f9f3e9de997e64e602aa66c9dd3/data/raw/"
)
# For each column: its file, and that file's SHA-256.
DOWNLOADS = {
    "intc_msft": {
        "INTC": (
            "INTC_MSFT_GE/INTEL.data",
            "ff26e4a10784d50887b9ab30b748e4060fa0a14d5c39a84f92bb805bd9a1cb03",
        ),
        "MSFT": (
            "INTC_MSFT_GE/MS.data",
            "bb065ac0670f88c7f29da12782e2c3ae5a29cca3cee93e19d1615b6d62e7ca17",
        ),
    },
    "goog_fb": {
        "GOOG": (
            "FB_GOOG/goog/close.vals",
            "c18e350882ef99d8ee5bf59dec15ea13ade96c8c8bdc8fca2d7ca5c73eb1b3f4",
        ),
        "FB": (
            "FB_GOOG/fb/close.vals",
            "f3dcdf64f58f9e6d5de01489e1c1549c930dbcbb807c844dcff875d4866df265",
        ),
    },
}


class Unavailable(InputError):
    """A data set is neither on this machine nor downloadable."""


def named_table(name: str) -> pd.DataFrame:
    """Return a named data set's raw values. A download is cached, and checked by its SHA-256."""
    if name not in DOWNLOADS:
        return pd.read_csv(bundled("data") / f"{name}.csv")
    files = DOWNLOADS[name]
    return pd.DataFrame(
        {column: np.loadtxt(_fetch(file, files)) for column, (file, _) in files.items()}
    )


def _fetch(file: str, files: dict[str, tuple[str, str]]) -> Path:
    folder = Path(os.environ.get("GENAC_DATA_DIR") or pooch.os_cache("genac")).expanduser()
    path, checksum = folder / file, dict(files.values())[file]
    if path.is_file():
        # pooch would replace it, and it may be a user's only copy of something.
        if pooch.file_hash(str(path)) != checksum:
            raise Unavailable(f"{path} has the wrong checksum. Replace it by {ADDRESS}{file}")
        return path
    pooch.get_logger().setLevel(logging.WARNING)
    try:
        downloader = pooch.HTTPDownloader(timeout=(5, 30))
        pooch.retrieve(ADDRESS + file, checksum, path.name, path.parent, downloader=downloader)
    except (OSError, ValueError) as error:
        cause = "wrong checksum" if isinstance(error, ValueError) else type(error).__name__
        needed = [other for other, _ in files.values() if not (folder / other).is_file()]
        steps = " and ".join(f"{ADDRESS}{other} as {folder / other}" for other in needed)
        raise Unavailable(
            f"The download failed ({cause}). Save {steps} or set GENAC_DATA_DIR to a folder "
            "that holds them under the same names."
        ) from None
    return path
