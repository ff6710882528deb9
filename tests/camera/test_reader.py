import av
import numpy as np
import pytest

from camera import CameraError, Rect, VideoReader, VideoWriter, reader
from tests.clips import write


def smooth_picture(height, width):
    y, x = np.indices((height, width))
    return np.dstack([60 + 2 * x, 50 + 2 * y, 200 - x - y]).astype(np.uint8)


def encode(path, rgb, pixel_format, codec="ffv1", **display):
    with av.open(str(path), "w") as container:
        stream = container.add_stream(codec, 30)
        coder = stream.codec_context
        coder.height, coder.width, coder.pix_fmt = *rgb.shape[:2], pixel_format
        if display:
            stream.set_display_rotation(**display)
        container.mux(stream.encode(av.VideoFrame.from_ndarray(rgb, format="rgb24")) + stream.encode(None))
    return path


@pytest.mark.parametrize(
    "pixel_format",
    ["yuv420p", "yuv422p", "yuv444p", "yuv420p10le", "yuv411p", "bgr0", "gbrp10le", "gray", "gray16le"],
)
def test_every_pixel_format_gives_the_same_colors_at_odd_sizes(tmp_path, pixel_format):
    rgb = smooth_picture(45, 63)
    if "gray" in pixel_format:
        rgb = np.repeat(rgb[..., :1], 3, axis=2)
    with VideoReader(encode(tmp_path / "a.mkv", rgb, pixel_format)) as video:
        (frame,) = video
    rect = Rect(7, 9, 56, 36)
    assert np.abs(frame.patch_rgb(rect) - rgb[rect.slices]).mean() < 2
    for step in (3, 4):
        means = frame.to_rgb(np.dstack([frame.means(index, Rect(1, 2, 9, 8), step) for index in range(3)]))
        squares = rgb[2 * step : 10 * step, step : 10 * step].reshape(8, step, 9, step, 3)
        assert np.abs(means - squares.mean(axis=(1, 3))).mean() < 2
    assert np.abs(frame.to_rgb(np.dstack(frame.sparse_planes(4))) - rgb[::4, ::4]).mean() < 2


@pytest.mark.parametrize("hflip", [False, True])
@pytest.mark.parametrize("degrees", [0, 90, 180, -90])
def test_frames_are_upright_and_know_their_sensor_rows(tmp_path, degrees, hflip):
    stored = smooth_picture(40, 64)
    with VideoReader(encode(tmp_path / "a.mp4", stored, "yuv420p", "libx264", degrees=degrees, hflip=hflip)) as video:
        (frame,) = video
    upright = np.rot90(stored, degrees // 90)[:, :: -1 if hflip else 1]
    assert np.abs(frame.rgb().astype(int) - upright).mean() < 3
    rect = Rect(3, 5, 20, 11)
    assert np.abs(frame.patch_rgb(rect) - upright[rect.slices]).mean() < 3
    means = frame.to_rgb(np.dstack([frame.means(index, Rect(1, 2, 6, 5), 4) for index in range(3)]))
    assert np.abs(means - upright[8:28, 4:28].reshape(5, 4, 6, 4, 3).mean(axis=(1, 3))).mean() < 3
    stored_row = (upright[10, 7, 1] - 50) / 2
    scanned = frame.orientation.scan_fraction(np.array(7.5), np.array(10.5), frame.width, frame.height)
    assert scanned == pytest.approx((stored_row + 0.5) / 40)


@pytest.mark.parametrize(
    ("name", "size", "frames"),
    [
        ("rotate-buck-bunny.mp4", (1080, 1920), 45),
        ("cursed-vfr.mp4", (3026, 1386), 63),
        ("no_duration.webm", (1280, 720), 74),
        ("h265_10bits.mp4", (200, 200), 30),
        ("sar_2x1.mp4", (640, 360), 150),
        ("bitmap.mp4", (1, 1), 5),
    ],
)
def test_files_from_the_field(data, name, size, frames):
    with VideoReader(data / "formats/video" / name) as video:
        times_s = [frame.time_s for frame in video]
    assert ((video.width, video.height), len(times_s), times_s[0]) == (size, frames, 0)
    assert video.pixel_aspect == (2 if name.startswith("sar") else 1)
    assert video.warnings == []
    if "vfr" in name:
        assert np.diff(times_s).max() == pytest.approx(1.57, abs=0.01)


def test_a_file_with_only_sound_is_refused(data):
    with pytest.raises(CameraError, match="no video stream"):
        VideoReader(data / "formats/video/multiple-aac-tracks.mp4")


@pytest.mark.parametrize(
    ("content", "message"), [(None, "does not exist"), (b"", "empty"), (b"words" * 99, "cannot be opened")]
)
def test_unreadable_files_name_the_cause(tmp_path, content, message):
    if content is not None:
        (tmp_path / "a.mp4").write_bytes(content)
    with pytest.raises(CameraError, match=message):
        VideoReader(tmp_path / "a.mp4")


def test_limits(tmp_path):
    with pytest.raises(CameraError, match="limit is 8192"):
        VideoReader(write(tmp_path / "wide.mkv", [(0, np.zeros((8, reader.MAX_SIDE_PX + 2, 3), np.uint8))]))
    with pytest.raises(CameraError, match="limit is 12"):
        VideoReader(write(tmp_path / "long.mkv", [(t, np.zeros((8, 8, 3), np.uint8)) for t in (0, 13 * 3600)]))


def test_a_failed_write_keeps_the_older_file(tmp_path):
    (tmp_path / "a.mp4").write_text("older")
    with pytest.raises(KeyboardInterrupt), VideoWriter(tmp_path / "a.mp4", fps=30) as writer:
        writer.write(smooth_picture(40, 64), 0)
        raise KeyboardInterrupt
    assert [path.read_text() for path in tmp_path.iterdir()] == ["older"]
