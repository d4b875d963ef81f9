"""`generate` as a user meets it."""

import pytest

import ionocast
from tests.networks import some_epochs
from tests.support import refusal, run


@pytest.fixture(scope="module")
def paths(tmp_path_factory):
    return ionocast.simulate(
        tmp_path_factory.mktemp("network"), stations=3, hours=1, systems="G", truth=False
    )


def test_files_in_any_order_or_their_folder_give_the_same_bytes(paths, tmp_path):
    said = run("generate", *paths[::-1], "-o", tmp_path / "stream.bin").stderr
    stream = (tmp_path / "stream.bin").read_bytes()
    assert stream == ionocast.generate(paths[0].parent)
    assert f"{len(stream):,} bytes" in said and "from 3 stations" in said


def test_a_state_carries_what_was_learned_to_the_next_run(paths, tmp_path):
    *stations, navigation = paths
    for half, epochs in (("first", slice(80)), ("second", slice(80, None))):
        (tmp_path / half).mkdir()
        for path in stations:
            (tmp_path / half / path.name).write_text(some_epochs(path, epochs))
    state = tmp_path / "state"
    ionocast.generate([tmp_path / "first", navigation], state=state)
    warm, cold = (ionocast.generate([tmp_path / "second", navigation], state=s) for s in (state, None))
    warm_tecu, cold_tecu = (
        ionocast.delay(stream, "2024-03-20T09:46", 0, 50, 8, 0, 0, 45).sigma_tecu for stream in (warm, cold)
    )
    assert warm_tecu < 0.9 * cold_tecu
    with pytest.raises(ionocast.IonocastError, match="after all of the input"):
        ionocast.generate([tmp_path / "first", navigation], state=state)


def test_a_failure_says_why_and_spares_the_old_stream(paths, tmp_path):
    output = tmp_path / "stream.bin"
    output.write_bytes(b"old")
    assert "navigation" in refusal("generate", *paths[:-1], "-o", output)
    assert "too low for any model" in refusal("generate", *paths, "-o", output, "--rate", 0.1)
    assert [(path, path.read_bytes()) for path in tmp_path.iterdir()] == [(output, b"old")]


def test_too_short_a_span_for_the_rate_is_said(paths, tmp_path):
    (tmp_path / "short.rnx").write_text(some_epochs(paths[0], slice(10)))
    with pytest.raises(ionocast.IonocastError, match="too few for one frame"):
        ionocast.generate([tmp_path, paths[-1]], settings=ionocast.Settings(rate_bit_s=0.25))


def test_an_input_is_never_overwritten(paths):
    with pytest.raises(ionocast.IonocastError, match="one of the inputs"):
        ionocast.generate(paths[0].parent, paths[0])
