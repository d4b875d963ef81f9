"""Casters that refuse, redirect or wait, and publishing to one. All of them are on loopback."""

import base64
import http.client
import io
import socket
import ssl
import subprocess
from contextlib import closing, contextmanager

import pytest

from formats.errors import IonocastError
from ionocast.links import ntrip, tls
from ionocast.links.endpoints import parse_endpoint
from ionocast.links.outputs import KEEP_ALIVE_S, Output
from ionocast.links.retrying import Refused, Retry
from ionocast.receiving import receive
from tests.ionocast.links.test_transport import BODY, MOUNTS, free_port, output, read, source
from tests.links import Caster, wait_until
from tests.messages import T0, frames_of, regional
from tests.support import PATIENCE_S, need_module, need_tool

FRAMES = frames_of(*((T0 + 30 * step, regional()) for step in range(3)))
LOGIN = {"user": "me", "password": "hunter2"}
SECRET = base64.b64encode(b"me:hunter2")


@contextmanager
def server():
    with socket.create_server(("127.0.0.1", 0)) as listening:
        listening.settimeout(PATIENCE_S)
        yield listening, f"127.0.0.1:{listening.getsockname()[1]}"


@contextmanager
def visitor(listening, answer):
    """The next connection, as a file, and the head of its request."""
    with listening.accept()[0] as connection, connection.makefile("rwb", buffering=0) as file:
        connection.settimeout(PATIENCE_S)
        head = b"".join(iter(lambda: file.readline() or b"\r\n", b"\r\n"))
        file.write(answer)
        yield file, head


@contextmanager
def str2str(*arguments):
    command = [need_tool("str2str"), "-s", str(1000 * PATIENCE_S), *map(str, arguments)]  # its time-out
    with subprocess.Popen(command, stdin=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            process.kill()


def refusal_of(answer):
    with Caster({}, answer=answer) as caster, pytest.raises(OSError) as refusal:
        ntrip.reading(parse_endpoint(caster.url("HERE"), reading=True)).__enter__()
    return refusal.value


def test_receive_sends_the_password(monkeypatch):
    monkeypatch.setenv("IONOCAST_NTRIP_PASSWORD", "hunter2")
    with Caster({"IONO": [(0, b"".join(FRAMES))]}, login="me:hunter2") as caster:
        address = caster.url("IONO").replace("//", "//me@")
        with closing(receive(address)) as updates:
            assert next(status for _, status in zip(range(60), updates, strict=False) if status.frames)
        monkeypatch.delenv("IONOCAST_NTRIP_PASSWORD")
        with pytest.raises(IonocastError, match="set the environment variable IONOCAST_NTRIP_PASSWORD"):
            next(receive(address))


@pytest.mark.parametrize("closes", [True, False])
def test_a_mountpoint_that_waits_for_gga_is_named_and_never_back(caplog, monkeypatch, closes):
    caplog.set_level("INFO")
    monkeypatch.setattr(Retry, "FIRST_S", 0.01)
    with server() as (listening, place), source(f"ntrip://{place}/VRS", silence_s=0.1) as opened:
        for _ in range(3):
            with visitor(listening, b"ICY 200 OK\r\n") as (file, _):
                file.write(b"Server: a caster\r\nDate: today\r\n\r\n")
                closes or file.read(1)
        assert not any(iter(opened.take, None))
    assert [text for text in caplog.messages if "station A" in text][:1] == [
        "station A: the mountpoint lets us in, but sends nothing; if it waits for a GGA, set gga_at; "
        "will keep trying"
    ]
    assert "is back" not in caplog.text and caplog.text.count("sends nothing") == 1


@pytest.mark.parametrize("version", [1, 2])
def test_gga_is_sent_at_once_and_again(monkeypatch, version):
    monkeypatch.setattr(ntrip, "GGA_INTERVAL_S", 0.1)
    with (
        server() as (listening, place),
        source(f"ntrip://{place}/VRS", gga_at=(-33.5, 151.25, 40.0), ntrip_version=version) as opened,
        visitor(listening, b"ICY 200 OK\r\n") as (file, head),
    ):
        for _ in range(2):
            gga = need_module("pynmeagps").NMEAReader.parse(file.readline())
            assert (gga.msgID, gga.lat, gga.lon, gga.alt, gga.quality) == ("GGA", -33.5, 151.25, 40, 1)
        file.write(BODY)
        assert read(opened, len(BODY)) == BODY
    assert (b"Ntrip-GGA: $" in head) == (version == 2)


def moved(location):
    return f"HTTP/1.1 302 Found\r\nLocation: {location}\r\n\r\n".encode()


def test_a_redirect_within_a_caster_keeps_the_login():
    with server() as (listening, place), source(f"ntrip://{place}/OLD", **LOGIN) as opened:
        with visitor(listening, moved("/NEW")):
            pass
        with visitor(listening, b"ICY 200 OK\r\n" + BODY) as (_, head):
            assert read(opened, len(BODY)) == BODY
    assert head.startswith(b"GET /NEW ") and SECRET in head


@pytest.mark.parametrize("login", [None, "me:hunter2"])
def test_a_redirect_elsewhere_is_followed_without_the_login(login):
    with (
        Caster(MOUNTS, login=login) as second,
        Caster({}, answer=moved(f"http://127.0.0.1:{second.port}/HERE")) as first,
        source(first.url("OLD"), **LOGIN) as opened,
    ):
        if login:
            assert f"127.0.0.1:{second.port}, which asks for a login" in wait_until(lambda: opened.problem)
        else:
            assert read(opened, len(BODY)) == BODY
    assert SECRET in first.requests[0] and b"Authorization" not in second.requests[0]


def test_where_a_redirect_may_lead(monkeypatch):
    """Only the address is worked out here; nothing is connected to."""
    monkeypatch.setenv("IONOCAST_NTRIP_PASSWORD", "hunter2")
    plain, secure = (
        parse_endpoint(f"{kind}://me@caster.invalid/A", reading=True) for kind in ("ntrip", "ntrips")
    )
    assert ntrip._redirected(plain, "https://caster.invalid/A").password == "hunter2"
    assert not ntrip._redirected(secure, "https://other.invalid/A").password
    with pytest.raises(Refused, match="without TLS"):
        ntrip._redirected(secure, "http://caster.invalid/A")
    for location in ("", "ftp://caster.invalid/A", "http://caster.invalid:x/A", "http://[/A"):
        with pytest.raises(Refused, match="no address that can be used"):
            ntrip._redirected(plain, location)
    assert "circle" in str(refusal_of(moved("/HERE")))


@pytest.mark.parametrize(
    ("head", "least_s"),
    [
        ("401 Unauthorized", 45),
        ("429 Too Many Requests", 45),
        ("429 Too Many Requests\r\nRetry-After: 1800", 1800),
        ("429 Too Many Requests\r\nRetry-After: soon", 45),
        (
            "503 Busy\r\nDate: Mon, 01 Jan 2024 10:00:00 GMT\r\nRetry-After: Mon, 01 Jan 2024 10:05:00 GMT",
            300,
        ),
    ],
)
def test_a_refusal_is_not_hammered(head, least_s):
    error, retry = refusal_of(f"HTTP/1.1 {head}\r\n\r\n".encode()), Retry("it", 60.0)
    pauses_s = [retry.failed(error) for _ in range(8)]
    assert least_s <= pauses_s[0] <= max(least_s, 60) and 675 <= pauses_s[-1] <= max(least_s, 900)


def test_a_plain_openssl_authority_serves_under_the_stricter_defaults_of_later_pythons(tmp_path, monkeypatch):
    def openssl(line):
        subprocess.run([need_tool("openssl"), *line.split()], check=True, capture_output=True, cwd=tmp_path)

    def strict(usual=ssl.create_default_context, **options):
        context = usual(**options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    new, signed = "req -x509 -newkey ed25519 -nodes", "-CA ca.pem -CAkey ca.key"
    openssl(f"{new} -subj /CN=authority -keyout ca.key -out ca.pem")
    openssl(f"{new} -subj /CN=caster -addext subjectAltName=IP:127.0.0.1 {signed} -keyout key -out pem")
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(tmp_path / "pem", tmp_path / "key")
    monkeypatch.setattr(tls.ssl, "create_default_context", strict)
    with Caster(MOUNTS, tls=context) as caster:
        with socket.create_connection(("127.0.0.1", caster.port)) as plain, pytest.raises(ssl.SSLError):
            strict(cafile=tmp_path / "ca.pem").wrap_socket(plain, server_hostname="127.0.0.1")
        with source(caster.url("HERE"), ca_file=tmp_path / "ca.pem") as opened:
            assert read(opened, len(BODY)) == BODY


@pytest.fixture
def caster_password(monkeypatch):
    monkeypatch.setenv("IONOCAST_CASTER_PASSWORD", "hunter2")


def test_version_1_introduces_itself_as_str2str_does(caster_password):
    def without_agent(head):
        return [line.split(b" NTRIP ")[0].strip() for line in head.splitlines()]

    def head_from(start):
        with server() as (listening, place), start(place), visitor(listening, b"ICY 200 OK\r\n") as (_, head):
            return head

    theirs = head_from(lambda place: str2str("-out", f"ntrips://:hunter2@{place}/IONO"))
    ours = head_from(lambda place: output(f"ntrip://{place}/IONO"))
    assert without_agent(ours.replace(b" /IONO", b" IONO")) == without_agent(
        theirs.replace(b" /IONO", b" IONO")
    )


def published(file, head):
    """The next piece of a source's data. Python's own HTTP code reads version 2."""
    if head.startswith(b"SOURCE"):
        return lambda: file.read(4096)
    request, _, lines = head.partition(b"\r\n")
    headers = http.client.parse_headers(io.BytesIO(lines))
    assert (request, headers["Ntrip-Version"]) == (b"POST /IONO HTTP/1.1", "Ntrip/2.0")
    assert (headers["Authorization"], headers["Transfer-Encoding"]) == (f"Basic {SECRET.decode()}", "chunked")
    body = http.client.HTTPResponse(type("Socket", (), {"makefile": lambda *_: io.BufferedReader(file)})())
    body.chunked, body.chunk_left = True, None
    return lambda: body.read1(4096)


@pytest.mark.parametrize(("user", "answer"), [("", b"ICY 200 OK\r\n"), ("me@", b"HTTP/1.1 200 OK\r\n\r\n")])
def test_what_is_published_reaches_str2str(caster_password, tmp_path, user, answer):
    heard = tmp_path / "heard"
    with (
        server() as (inlet, near),
        server() as (outlet, far),
        str2str("-in", f"ntrip://{far}/IONO", "-out", f"file://{heard}"),
        visitor(outlet, b"ICY 200 OK\r\n") as (client, _),
        output(f"ntrip://{user}{near}/IONO", keep_alive_s=0.2) as sender,
        visitor(inlet, answer) as (file, head),
    ):
        take = published(file, head)
        assert set(take()) == {10}  # it is kept alive before the first frame
        for frame in FRAMES:
            sender.send(frame)
        wait_until(lambda: client.write(take()) and b"".join(FRAMES) in heard.read_bytes())


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (b"ERROR - Bad Password\r\n", "refused the user name or password"),
        (b"ERROR - Mount Point Taken or Invalid\r\n", "has another source"),
        (b"HTTP/1.1 404 Not Found\r\n\r\n", "have its operator add it"),
    ],
)
def test_a_caster_that_refuses_a_source_says_why(caster_password, caplog, answer, cause):
    with Caster({}, answer=answer) as caster, output(caster.url("IONO")) as sender:
        assert cause in wait_until(lambda: sender.problem)
    assert "hunter2" not in caplog.text


def test_the_password_for_reading_is_never_used_to_publish(monkeypatch):
    monkeypatch.setenv("IONOCAST_NTRIP_PASSWORD", "hunter2")
    with pytest.raises(IonocastError, match="set the environment variable IONOCAST_CASTER_PASSWORD"):
        parse_endpoint("ntrip://127.0.0.1/IONO", reading=False)


def test_an_idle_server_keeps_str2str_fed_and_spoils_no_frame(tmp_path, patient_outputs):
    assert 2 * KEEP_ALIVE_S < 10  # str2str's default time-out
    place, heard = f"127.0.0.1:{free_port()}", tmp_path / "heard"
    endpoint = parse_endpoint(f"listen://{place}", reading=False)
    with (
        closing(Output(endpoint, keep_alive_s=0.1)) as sender,
        str2str("-in", f"tcpcli://{place}", "-out", f"file://{heard}"),
    ):
        wait_until(lambda: heard.exists() and heard.read_bytes().startswith(b"\n" * 5))
        sender.send(FRAMES[0])
        wait_until(lambda: FRAMES[0] in heard.read_bytes())
    (tmp_path / "stream").write_bytes(heard.read_bytes())
    *_, last = receive(tmp_path / "stream")
    assert (last.frames, last.corrupt) == (1, 0)
