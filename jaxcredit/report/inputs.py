"""The files and options behind a result. A page gets passed around, so it names no folder."""

import hashlib
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple


class File(NamedTuple):
    option: str
    name: str
    # None for a pipe, and for a file that can no longer be read.
    sha256: str | None


class Inputs:
    def __init__(self, inputs: Mapping[str, Any]) -> None:
        self._paths = {key: Path(value) for key, value in inputs.items() if isinstance(value, os.PathLike)}
        self.files = [File(key, path.name, _sha256(path)) for key, path in self._paths.items()]
        self.options = {key: _setting(value) for key, value in inputs.items() if key not in self._paths}

    def without_folders(self, message: str) -> str:
        """Messages cite a row by the path of its file."""
        for path in sorted(self._paths.values(), key=lambda path: -len(str(path))):
            if path.name:
                message = message.replace(str(path), path.name)
        return message


def _setting(value: Any) -> str:
    return ("yes" if value else "no") if isinstance(value, bool) else str(value)


def _sha256(path: Path) -> str | None:
    try:
        # A pipe has been read to its end, and opening it again would wait for ever.
        if not path.is_file():
            return None
        with path.open("rb") as file:
            # On some systems /dev/stdin shares its position with the first reader.
            file.seek(0)
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return None
