"""What the bridge shows while it has nothing to send."""

from ionocast.bridges import bridge


def test_the_status_line_says_why_frames_are_skipped(scene, tmp_path):
    (stream := tmp_path / "stream.bin").write_bytes(scene.stream)
    (module := tmp_path / "module.nmea").write_bytes(b"".join(map(scene.sentences, range(100, 103))))
    *_, status = bridge(stream, module, to=f"file:{tmp_path}/out", sender=9)
    assert not status.satellites
    assert str(status).endswith(" corrupt, one skipped as other_sender")
