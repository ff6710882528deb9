"""Files that are picked or dropped. A browser gives their bytes and not their place, so they are copied."""

import filecmp
import itertools
import os
import re
import secrets
import shutil
from pathlib import Path
from typing import IO

from pipeline.errors import InputError
from pipeline.files import make_folder, unwritable

FOLDER, MAX_BYTES = "pulselag-uploads", 2 << 30
_UNSAFE = re.compile(r'[\x00-\x1f/\\|<>:"?*]' if os.name == "nt" else r"[\x00-\x1f/\\|]")
_MAX_STEM_BYTES = 150


def _file_name(given: str) -> str:
    name = Path(_UNSAFE.sub("_", given).strip(". ") or "file")
    return name.stem.encode(errors="replace")[:_MAX_STEM_BYTES].decode(errors="ignore") + name.suffix[:16]


def keep(folder: Path, given_name: str, content: IO[bytes]) -> Path:
    """Another file of the same name is never replaced: the new one goes in a numbered folder."""
    name, draft = _file_name(given_name), make_folder(folder) / f".pulselag-{secrets.token_hex(6)}.part"
    try:
        with draft.open("wb") as file:
            shutil.copyfileobj(content, file, 1 << 20)
        if not draft.stat().st_size:
            raise InputError(f"{given_name} is empty (0 bytes). Copy or record it again.")
        places = itertools.chain([folder / name], (folder / str(number) / name for number in itertools.count(2)))
        path = next(p for p in places if not os.path.lexists(p) or (p.is_file() and filecmp.cmp(p, draft, False)))
        if not path.exists():
            draft.rename(make_folder(path.parent) / name)
        return path
    except OSError as error:
        raise unwritable(folder / name, error) from error
    finally:
        draft.unlink(missing_ok=True)
