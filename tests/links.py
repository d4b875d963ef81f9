"""A caster on loopback, pseudo-terminals and commands in the background, for tests and benchmarks."""

import base64
import json
import os
import select
import socket
import subprocess
import sys
import threading
import time
from contextlib import suppress

from formats.message import scan
from formats.message.layout import SYNC
from tests.support import PATIENCE_S

FALSE_FRAME = SYNC + bytes([13]) + bytes(10)


def wait_until(condition, seconds=PATIENCE_S):
    deadline_s = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline_s, "timed out"
        time.sleep(0.02)
    return result


class Caster:
    """Serves ``{mountpoint: [(time_s, bytes)]}``, as fast as the clients read.

    With ``now_s`` it serves only what ``advance`` releases, and as on the air, what a client misses is gone.
    With ``login`` as "user:password", that is required.
    """

    def __init__(self, mounts, *, now_s=None, login=None, tls=None, answer=None):
        self.mounts, self.requests, self.clients = mounts, [], []
        self._now_s, self._login, self._tls, self._answer = now_s, login, tls, answer
        self._changed, self._closed = threading.Condition(), False
        self._server = socket.create_server(("127.0.0.1", 0), backlog=512)
        self.port = self._server.getsockname()[1]
        threading.Thread(target=self._accept, daemon=True).start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        with self._changed:
            self._closed = True
            self._changed.notify_all()
        with suppress(OSError):
            self._server.shutdown(socket.SHUT_RDWR)
        self._server.close()
        self.drop()

    def url(self, mount):
        return f"{'ntrips' if self._tls else 'ntrip'}://127.0.0.1:{self.port}/{mount}"

    def advance(self, now_s):
        with self._changed:
            self._now_s = now_s
            self._changed.notify_all()

    def drop(self):
        with self._changed:
            while self.clients:
                with suppress(OSError):
                    self.clients.pop().shutdown(socket.SHUT_RDWR)

    def _accept(self):
        with suppress(OSError):
            while True:
                threading.Thread(target=self._serve, args=(self._server.accept()[0],), daemon=True).start()

    def _serve(self, plain):
        with (
            suppress(OSError),
            self._tls.wrap_socket(plain, server_side=True) if self._tls else plain as client,
        ):
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            if not (request := client.recv(4096)):
                return
            self.requests.append(request)
            mount, chunked = request.split()[1][1:].decode(), b"Ntrip/2.0" in request
            if self._answer:
                client.sendall(self._answer)
            elif self._login and base64.b64encode(self._login.encode()) not in request:
                client.sendall(b"HTTP/1.1 401 Unauthorized " + request.replace(b"\r\n", b" ") + b"\r\n\r\n")
            elif mount not in self.mounts:
                client.sendall(b"SOURCETABLE 200 OK\r\n\r\nENDSOURCETABLE\r\n")
            else:
                self._replay(client, self.mounts[mount], chunked)

    def _replay(self, client, epochs, chunked):
        client.sendall(
            b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n" if chunked else b"ICY 200 OK\r\n"
        )
        with self._changed:
            joined_s = self._now_s
            self.clients.append(client)
        for time_s, content in epochs:
            if joined_s is not None and time_s <= joined_s:
                continue
            with self._changed:
                while not (self._closed or joined_s is None or time_s <= self._now_s):
                    self._changed.wait()
            client.sendall(b"%x\r\n%s\r\n" % (len(content), content) if chunked else content)
        with self._changed:
            self._changed.wait_for(lambda: self._closed)


class Port:
    """A pseudo-terminal behind a symbolic link, which can vanish and come back as a USB port does."""

    def __init__(self, path):
        self.path, self.received = path, bytearray()
        self.on_bytes = self.received.extend
        self.plug()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        if self.path.is_symlink():
            self.unplug()

    def plug(self):
        import tty

        self.master, self.slave = os.openpty()
        tty.setraw(self.slave)
        self.path.symlink_to(os.ttyname(self.slave))
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._read, daemon=True)
        self._thread.start()

    def unplug(self):
        self.path.unlink()
        self._stop.set()
        self._thread.join()
        os.close(self.master)
        os.close(self.slave)

    def write(self, content):
        while content:
            content = content[os.write(self.master, content) :]

    def _read(self):
        while not self._stop.is_set():
            if select.select([self.master], [], [], 0.05)[0]:
                self.on_bytes(os.read(self.master, 4096))


class Command:
    """``ionocast`` in the background. ``lines`` and ``log`` grow as it writes."""

    def __init__(self, *arguments, **options):
        command = [sys.executable, "-m", "ionocast", *map(str, arguments)]
        self.process = subprocess.Popen(
            command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options
        )
        self.lines, self._notes = [], []
        self._readers = [
            threading.Thread(target=kept.extend, args=(pipe,), daemon=True)
            for kept, pipe in ((self.lines, self.process.stdout), (self._notes, self.process.stderr))
        ]
        for reader in self._readers:
            reader.start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()
        self.process.__exit__(None, None, None)

    @property
    def log(self):
        return "".join(self._notes)

    def until(self, condition):
        def met():
            assert self.process.poll() is None, self.log
            return condition()

        return wait_until(met)

    def kill(self):
        self.process.kill()
        self._join()

    def stop(self):
        self.process.terminate()
        assert self._join() == 0, self.log
        assert "Traceback" not in self.log, self.log

    def _join(self):
        code = self.process.wait(PATIENCE_S)
        for reader in self._readers:
            reader.join()
        return code


def last_status(receiver):
    return json.loads(receiver.lines[-1]) if receiver.lines else {}


def wait_for_listener(receiver, port):
    """Opening a port empties it, so bad frames are sent until ``receive --json`` counts one."""
    receiver.until(lambda: port.write(FALSE_FRAME) or last_status(receiver).get("corrupt"))


def last_stamp_s(content):
    return max((found.time_s for found in scan(bytes(content[-600:]))), default=0)


def stations_toml(caster):
    """Waiting long keeps a busy computer from making stations late."""
    return "wait_s = 25\n" + "".join(
        f'[[station]]\nsource = "{caster.url(name)}"\n' for name in caster.mounts
    )
