"""What the user describes: the board, its parts, the system and the settings."""

from pimcqr.study.document import as_document
from pimcqr.study.schema import Study
from pimcqr.study.system import system_of

__all__ = ["Study", "as_document", "system_of"]
