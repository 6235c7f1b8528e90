"""What the last import wrote. Beside the files as they now are, it shows what the user has changed."""

import json
import zlib
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from pimcqr.errors import InputError
from pimcqr.io.pcb.text import read_text
from pimcqr.io.study_file.loading import IMPORT_RECORD

RECORD = IMPORT_RECORD


class Record(BaseModel):
    texts: dict[str, str]  # of the study file and its tables, by name
    images: list[str]
    image_checksums: dict[str, int] = {}  # CRC-32 by name; earlier releases did not record them
    corner: tuple[float, float]  # the board's lower left, in the layout's mm
    mounts: dict[str, tuple[float, float]]
    powers: dict[str, dict[str, Any]] | None  # the rows of the table, if one was given
    unit: str | None  # of its limits
    checksum: int = 0  # of its texts and powers, which nothing else checks

    def _sum(self) -> int:
        return zlib.crc32(json.dumps([self.texts, self.powers], sort_keys=True).encode())

    def text(self) -> str:
        return self.model_copy(update={"checksum": self._sum()}).model_dump_json()

    @property
    def is_intact(self) -> bool:
        return self.checksum == self._sum()


def read_record(folder: Path) -> Record | None:
    """None unless the folder holds an imported study."""
    if not (folder / RECORD).exists() or not (folder / "study.yaml").exists():
        return None
    try:
        record = Record.model_validate_json(read_text(folder / RECORD))
    except ValidationError:
        record = None
    if record is None or not record.is_intact:
        raise InputError(f"{folder / RECORD}: is damaged, so your changes cannot be told. Import into a new folder.")
    return record
