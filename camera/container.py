"""Open a video file in the same way under every PyAV."""

from pathlib import Path
from typing import Any

import av

# Before PyAV 19, a tag that is not UTF-8 stops the file from opening unless this is set; 19 has no such argument.
_LENIENT_TAGS: dict[str, Any] = {"metadata_errors": "replace"} if int(av.__version__.split(".")[0]) < 19 else {}


def open_container(path: Path) -> av.container.InputContainer:
    # A playlist posing as a video must not reach the network.
    return av.open(str(path.resolve()), "r", container_options={"protocol_whitelist": "file"}, **_LENIENT_TAGS)


def holds_video(path: Path) -> bool:
    """Whether FFmpeg finds moving pictures in it."""
    try:
        with open_container(path) as container:
            return bool(container.streams.video) and not container.format.name.endswith(("_pipe", "image2"))
    except (av.FFmpegError, OSError):
        return False
