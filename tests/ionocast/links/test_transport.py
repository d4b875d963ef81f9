"""Sources and outputs, on real sockets and pseudo-terminals."""

import errno
import math
import os
import select
import socket
import ssl
import subprocess
import threading
import time
from contextlib import closing
from dataclasses import replace
from types import SimpleNamespace

import pytest
import serial
import serial.rfc2217
from hypothesis import given
from hypothesis import strategies as st

from formats.errors import IonocastError
from ionocast.links import outputs
from ionocast.links.endpoints import open_port, parse_endpoint
from ionocast.links.ntrip import Dechunker
from ionocast.links.outputs import Output
from ionocast.links.pacing import STALE_S, Link
from ionocast.links.retrying import Retry
from ionocast.links.sources import open_source
from tests.links import Caster, Port, wait_until
from tests.support import PATIENCE_S, need_tool

termios = pytest.importorskip("termios")
NEVER = threading.Event()
MOUNTS = {"HERE": [(0, b"\xd3\r\none\r\n"), (0.05, b"0\r\ntwo")]}
BODY = b"\xd3\r\none\r\n0\r\ntwo"


def source(address, silence_s=90, **options):
    endpoint = replace(parse_endpoint(str(address), reading=True), **options)
    return closing(open_source(endpoint, "station A", silence_s=silence_s))


def output(address, link=None, **options):
    return closing(Output(parse_endpoint(str(address), reading=False), link or Link(), **options))


def read(opened, size):
    content = bytearray()
    wait_until(lambda: content.extend(opened.take() or b"") or len(content) >= size)
    return bytes(content)


def free_port(kind=socket.SOCK_STREAM):
    with socket.socket(type=kind) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@pytest.mark.parametrize("version", [1, 2])
def test_ntrip_with_a_password(version):
    with (
        Caster(MOUNTS, login="me@example.org:s3/c:ret") as caster,
        source(
            caster.url("HERE"), ntrip_version=version, user="me@example.org", password="s3/c:ret"
        ) as opened,
    ):
        assert read(opened, len(BODY)) == BODY
    assert (b"Ntrip-Version" in caster.requests[0]) == (version == 2)


@pytest.mark.parametrize(
    ("mount", "options", "cause"),
    [
        ("HERE", {"login": "me:other"}, "refused the user name or password"),
        ("ELSEWHERE", {}, "no such mountpoint"),
        (
            "HERE",
            {"answer": b"HTTP/1.1 200 OK\r\nContent-Type: gnss/sourcetable\r\n\r\n"},
            "no such mountpoint",
        ),
        ("HERE", {"answer": b"HTTP/1.1 200 OK\r\nContent-Type: text/html\r\n\r\n"}, "a web page"),
        ("HERE", {"answer": b"HTTP/1.1 503 Busy\r\n\r\n"}, "status 503"),
        ("HERE", {"answer": b"$GPGGA,\r\n"}, "not NTRIP"),
    ],
)
def test_a_refusal_names_its_cause_and_never_the_password(mount, options, cause, caplog):
    with (
        Caster(MOUNTS, **options) as caster,
        source(caster.url(mount), user="me", password="hunter2") as opened,
    ):
        assert cause in wait_until(lambda: opened.problem)
    assert cause in caplog.text
    assert "hunter2" not in caplog.text
    assert "bWU6aHVudGVyMg" not in caplog.text


@pytest.mark.parametrize(
    ("name", "trusted", "works"),
    [("127.0.0.1", True, True), ("127.0.0.1", False, False), ("127.0.0.9", True, False)],
)
def test_tls_checks_the_certificate_and_its_name(tmp_path, name, trusted, works):
    certificate, key = tmp_path / "certificate.pem", tmp_path / "key.pem"
    options = f"req -x509 -newkey ed25519 -nodes -subj /CN=caster -addext subjectAltName=IP:{name}".split()
    subprocess.run(
        [need_tool("openssl"), *options, "-keyout", key, "-out", certificate], check=True, capture_output=True
    )
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate, key)
    with (
        Caster(MOUNTS, tls=context) as caster,
        source(caster.url("HERE"), ca_file=certificate if trusted else None) as opened,
    ):
        if works:
            assert read(opened, len(BODY)) == BODY
        else:
            assert "certificate is not trusted" in wait_until(lambda: opened.problem)
            assert not caster.requests


@given(st.lists(st.binary(min_size=1, max_size=40), max_size=5), st.integers(1, 20))
def test_chunks_in_any_pieces(chunks, piece):
    content = b"".join(b"%X;note\r\n%s\r\n" % (len(chunk), chunk) for chunk in chunks) + b"0\r\n\r\n"
    dechunker = Dechunker()
    assert b"".join(
        dechunker.feed(content[at : at + piece]) for at in range(0, len(content), piece)
    ) == b"".join(chunks)
    assert dechunker.ended


def test_a_dropped_and_a_silent_connection_are_made_again():
    with (
        Caster({"HERE": [(1, b"x"), (2, b"y")]}, now_s=0) as caster,
        source(caster.url("HERE")) as opened,
    ):
        for now_s, expected in ((1, b"x"), (2, b"y")):
            wait_until(lambda: caster.clients)
            caster.advance(now_s)
            assert read(opened, 1) == expected
            caster.drop()
    with Caster(MOUNTS) as caster, source(caster.url("HERE"), silence_s=0.2):
        wait_until(lambda: len(caster.requests) >= 2)


def test_pauses_double_up_to_a_limit_and_a_cause_is_logged_once(caplog):
    retry = Retry("it", 4.0)
    for longest_s in (0.5, 1, 2, 4, 4):
        assert 0.75 * longest_s <= retry.failed(OSError("down")) <= longest_s
    assert caplog.text.count("it: down") == 1
    retry.worked()
    assert retry.failed(OSError("down")) >= 3  # it did not last


@pytest.mark.parametrize(
    "address", ["ntrip://me:hunter2@host/A", "ntrip://me:hun/ter#2@host/A", "me:hunter2@host:2101/A"]
)
def test_a_password_in_an_address_is_refused_unquoted(address):
    with pytest.raises(IonocastError, match="must not hold a password") as refusal:
        parse_endpoint(address, reading=True)
    assert "hun" not in str(refusal.value)


@pytest.mark.parametrize(
    "address", ["tcp://host", "tcp://host:99999", "ntrip://host", "what://x", "listen://host:1", "."]
)
def test_broken_addresses_are_refused(address):
    with pytest.raises(IonocastError):
        parse_endpoint(address, reading=True)


def test_a_port_that_vanishes_is_opened_again_both_ways(tmp_path):
    with (
        Port(tmp_path / "in") as inlet,
        Port(tmp_path / "out") as outlet,
        source(inlet.path) as opened,
        output(outlet.path) as sender,
    ):
        for _ in range(2):
            outlet.received.clear()
            wait_until(lambda: inlet.write(b"\n") or opened.take())
            sender.send(b"\r\n\x03\xff", NEVER)
            wait_until(lambda: outlet.received.endswith(b"\r\n\x03\xff"))
            inlet.unplug()
            outlet.unplug()
            sender.send(b"kept", NEVER)
            wait_until(lambda: opened.problem and sender.problem)
            while opened.take() is not None:
                pass
            inlet.plug()
            outlet.plug()
            wait_until(lambda: outlet.received.endswith(b"kept"))
        assert not sender.dropped


@pytest.mark.parametrize("dtr", [False, True])
def test_a_port_is_exclusive_and_its_dtr_is_left_alone_unless_asked(tmp_path, monkeypatch, dtr):
    touched = []
    monkeypatch.setattr("serial.Serial._update_dtr_state", lambda _: touched.append(True))
    with Port(tmp_path / "port") as port:
        settings = termios.tcgetattr(port.slave)
        settings[2] |= termios.HUPCL
        termios.tcsetattr(port.slave, termios.TCSANOW, settings)
        endpoint = replace(parse_endpoint(str(port.path), reading=False), dtr=dtr)
        with open_port(endpoint), pytest.raises(OSError, match="another program has the port"):
            open_port(endpoint)
        assert bool(touched) == bool(termios.tcgetattr(port.slave)[2] & termios.HUPCL) == dtr


def test_a_port_that_takes_nothing_times_out(monkeypatch):
    monkeypatch.setattr("ionocast.links.endpoints.WRITE_TIMEOUT_S", 0.1)
    master, slave = os.openpty()
    with output(os.ttyname(slave), speed=math.inf) as sender:
        wait_until(lambda: sender.send(bytes(20_000), NEVER) or "timeout" in sender.problem)
    os.close(master)
    os.close(slave)


def test_frames_wait_for_the_link(tmp_path, patient_outputs):
    with output(f"file:{tmp_path / 'sent'}", Link(bit_s=100), speed=10) as sender:
        start_s = time.monotonic()
        for _ in range(4):
            sender.send(bytes(10), NEVER)
        sender.drain(NEVER)
        assert time.monotonic() - start_s >= 0.3
    assert (sender.frames, sender.air_s) == (4, 4.0)


def test_a_full_queue_keeps_the_fresh_frames(tmp_path, monkeypatch):
    monkeypatch.setattr(outputs, "QUEUE_FRAMES", 64)
    with output(tmp_path / "port", Link(bit_s=1e6)) as sender:
        for number in range(100):
            sender.send(bytes([number]), NEVER)
        with Port(tmp_path / "port") as port:
            wait_until(lambda: 99 in port.received)
    assert port.received == bytes(range(36, 100))
    assert sender.dropped == 36


def test_a_stale_frame_is_not_sent(tmp_path, monkeypatch):
    clock = SimpleNamespace(monotonic=lambda: 0.0)
    monkeypatch.setattr(outputs, "time", clock)
    with output(tmp_path / "port") as sender:
        sender.send(b"stale", NEVER)
        clock.monotonic = lambda: STALE_S + 1
        with Port(tmp_path / "port") as port:
            wait_until(lambda: sender.dropped)
            sender.send(b"fresh", NEVER)
            assert wait_until(lambda: port.received) == b"fresh"


@pytest.mark.parametrize(("to", "read_from"), [("udp", "udp"), ("listen", "tcp"), ("listen", "socket")])
def test_network_outputs_reach_their_sources(to, read_from):
    place = f"127.0.0.1:{free_port(socket.SOCK_DGRAM if to == 'udp' else socket.SOCK_STREAM)}"
    with output(f"{to}://{place}") as sender, source(f"{read_from}://{place}") as opened:
        wait_until(lambda: sender.send(b"x", NEVER) or b"x" in (opened.take() or b""))


def test_a_tcp_output_connects_again():
    with (
        socket.create_server(("127.0.0.1", 0)) as server,
        output(f"tcp://127.0.0.1:{server.getsockname()[1]}") as sender,
    ):
        server.settimeout(PATIENCE_S)
        server.accept()[0].close()
        wait_until(lambda: sender.send(b"x", NEVER) or select.select([server], [], [], 0)[0])
        with server.accept()[0] as client:
            assert client.recv(1) == b"x"


def test_a_source_is_written_to_on_the_same_port_or_connection(tmp_path):
    with Port(tmp_path / "module") as port, source(port.path) as opened:
        wait_until(lambda: port.write(b"$") or opened.take())
        opened.send(b"\xd3\r\n")
        assert wait_until(lambda: port.received) == b"\xd3\r\n"
    with (
        socket.create_server(("127.0.0.1", 0)) as server,
        source(f"tcp://127.0.0.1:{server.getsockname()[1]}") as opened,
        server.accept()[0] as module,
    ):
        # The source may not know yet that it is connected.
        wait_until(lambda: opened.send(b"x") or select.select([module], [], [], 0)[0])
        assert module.recv(1) == b"x"


@pytest.mark.filterwarnings("ignore::DeprecationWarning:serial.rfc2217")
@pytest.mark.parametrize("dtr", [False, True])
def test_a_remote_port_never_has_dtr_lowered(dtr):
    """pyserial's own RFC 2217 server drives a loopback port, whose lines start low."""
    board, stop = serial.serial_for_url("loop://"), threading.Event()
    board.dtr = board.rts = False

    def serve():
        with server.accept()[0] as client:
            manager = serial.rfc2217.PortManager(board, SimpleNamespace(write=client.sendall))
            while content := client.recv(1):
                list(manager.filter(content))
                if board.rts and not board.dtr:
                    stop.set()

    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=serve, daemon=True).start()
        address = f"rfc2217://127.0.0.1:{server.getsockname()[1]}"
        with open_port(replace(parse_endpoint(address, reading=False), dtr=dtr)):
            assert (board.dtr, board.rts, stop.is_set()) == (dtr, dtr, False)


def test_a_port_that_cannot_leave_its_lines_alone_raises_both():
    """As on Windows, pyserial's loopback port sets both when it opens."""
    with open_port(parse_endpoint("loop://", reading=False)) as port:
        assert port.dtr and port.rts


def test_a_full_disk_is_told_once_and_is_not_back_until_it_takes_a_frame(tmp_path, monkeypatch, caplog):
    caplog.set_level("INFO")
    monkeypatch.setattr(Retry, "FIRST_S", 0.001)
    tries = []

    def write_all(write, content):
        tries.append(content)
        if len(tries) < 6:
            raise OSError(errno.ENOSPC, "No space left on device")
        write(content)

    monkeypatch.setattr("ionocast.links.writers._write_all", write_all)
    with output(f"file:{tmp_path / 'sent'}") as sender:
        sender.send(b"frame")
        wait_until(lambda: sender.frames)
    told = [text.removeprefix(str(tmp_path / "sent")) for text in caplog.messages if str(tmp_path) in text]
    assert told == [": No space left on device; will keep trying", " is back"]


def test_what_keeps_coming_and_going_is_back_only_once_it_lasts(caplog, monkeypatch):
    caplog.set_level("INFO")
    retry = Retry("it", 4.0)
    for _ in range(50):
        retry.failed(OSError("down"))
        retry.worked()
    monkeypatch.setattr(Retry, "STEADY_S", -1.0)
    retry.worked()
    told = [text for text in caplog.messages if text.startswith("it")]
    assert told == ["it: down; will keep trying", "it is back"] * 2
