"""A caster on loopback and a null-modem cable of pseudo-terminals, for tests and benchmarks."""

import base64
import os
import select
import socket
import threading
import time
from contextlib import suppress


def wait_until(condition, seconds=60):
    deadline_s = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline_s, "timed out"
        time.sleep(0.01)
    return result


class Caster:
    """Serves ``{mountpoint: [(time_s, bytes)]}`` at ``speed``. As on the air, what a client misses is gone.

    The replay starts when ``clients`` have connected. With ``login`` as "user:password", it is required.
    """

    def __init__(self, mounts, *, speed=1.0, clients=1, login=None, tls=None, answer=None):
        self.mounts, self.requests, self.finished = mounts, [], set()
        self._speed, self._login, self._tls, self._answer = speed, login, tls, answer
        self._first_s = min(epochs[0][0] for epochs in mounts.values())
        self._clients, self._started_s = clients, None
        self._connections, self._stop = [], threading.Event()
        self._server = socket.create_server(("127.0.0.1", 0), backlog=512)
        self.port = self._server.getsockname()[1]
        threading.Thread(target=self._accept, daemon=True).start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._stop.set()
        with suppress(OSError):
            self._server.shutdown(socket.SHUT_RDWR)
        self._server.close()
        self.drop()

    def url(self, mount):
        return f"{'ntrips' if self._tls else 'ntrip'}://127.0.0.1:{self.port}/{mount}"

    def drop(self):
        while self._connections:
            with suppress(OSError):
                self._connections.pop().shutdown(socket.SHUT_RDWR)

    def _accept(self):
        with suppress(OSError):
            while True:
                threading.Thread(target=self._serve, args=(self._server.accept()[0],), daemon=True).start()

    def _serve(self, plain):
        with (
            suppress(OSError),
            self._tls.wrap_socket(plain, server_side=True) if self._tls else plain as client,
        ):
            self._connections.append(client)
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            request = client.recv(4096)
            self.requests.append(request)
            mount, chunked = request.split()[1][1:].decode(), b"Ntrip/2.0" in request
            if self._answer:
                client.sendall(self._answer)
            elif self._login and base64.b64encode(self._login.encode()) not in request:
                client.sendall(b"HTTP/1.1 401 Unauthorized " + request.replace(b"\r\n", b" ") + b"\r\n\r\n")
            elif mount not in self.mounts:
                client.sendall(b"SOURCETABLE 200 OK\r\n\r\nENDSOURCETABLE\r\n")
            else:
                head = (
                    b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n" if chunked else b"ICY 200 OK\r\n"
                )
                client.sendall(head)
                self._replay(client, mount, chunked)

    def _replay(self, client, mount, chunked):
        joined_s = time.monotonic()
        if self._started_s is None and len(self.requests) >= self._clients:
            self._started_s = joined_s
        while self._started_s is None:
            if self._stop.wait(0.01):
                return
        for time_s, content in self.mounts[mount]:
            due_s = self._started_s + (time_s - self._first_s) / self._speed
            if due_s < joined_s - 0.1:
                continue
            if self._stop.wait(max(due_s - time.monotonic(), 0)):
                return
            client.sendall(b"%x\r\n%s\r\n" % (len(content), content) if chunked else content)
        self.finished.add(mount)
        self._stop.wait()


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
        os.write(self.master, content)

    def _read(self):
        while not self._stop.is_set():
            if select.select([self.master], [], [], 0.05)[0]:
                self.on_bytes(os.read(self.master, 4096))
