"""A loopback TCP proxy. To its clients, stopping and starting it is a restart of the server behind it.

While it `is_silent`, it neither forwards nor closes anything, like a host that has vanished.
"""

import select
import socket
import threading
from contextlib import suppress


class Proxy:
    def __init__(self, host, port):
        self._target, self.is_up = (host, port), True
        self.is_silent = False
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        self._peers, self._closing = {}, threading.Event()
        self._thread = threading.Thread(target=self._relay)
        self._thread.start()

    def _relay(self):
        while not self._closing.is_set():
            if self.is_silent:
                self._closing.wait(0.05)
                continue
            for ready in select.select([self._listener, *self._peers], [], [], 0.05)[0]:
                if ready is self._listener:
                    self._accept()
                elif ready in self._peers and self.is_up:
                    self._forward(ready)
            while self._peers and not self.is_up:
                self._drop(next(iter(self._peers)))

    def _accept(self):
        near, far = self._listener.accept()[0], socket.create_connection(self._target)
        for end in (near, far):
            end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._peers |= {near: far, far: near}

    def _forward(self, end):
        with suppress(OSError):
            if data := end.recv(65536):
                self._peers[end].sendall(data)
                return
        self._drop(end)

    def _drop(self, end):
        other = self._peers.pop(end)
        del self._peers[other]
        end.close()
        other.close()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._closing.set()
        self._thread.join()
        for end in (self._listener, *self._peers):
            end.close()
