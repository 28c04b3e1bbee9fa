"""A port on loopback, and what can go wrong on the way to it."""

import contextlib
import errno
import socket
import time

from offline._connection import Connection

OUTAGES = ("refuse", "reset", "black_hole")
_DESCRIPTORS = 8192


class Network:
    """`cloud.network` is the client's. The functions have another, which nothing here affects."""

    def __init__(self, loop, answer, *, caller, tls=None):
        _allow_descriptors()
        self.answer, self.caller, self.tls = answer, caller, tls
        self.connections = set()
        self.opened = self.peak = 0
        self._loop = loop
        self._outage = self._rate = self._listener = None
        self._outages = self._accepted = self.port = 0
        self._free_at = 0.0
        self._held = []
        self.buffer = memoryview(bytearray(2**18))
        loop.run(self._listen)
        self.url = f"{'https' if tls else 'http'}://127.0.0.1:{self.port}"

    @property
    def open(self):
        return len(self.connections)

    def wait_for_open(self, count, timeout=30):
        """Wait until exactly `count` connections are open."""
        deadline = time.monotonic() + timeout
        while self.open != count:
            if time.monotonic() > deadline:
                raise TimeoutError(f"{self.open} connections are open after {timeout} s, not {count}.")
            time.sleep(0.002)

    def drop_idle(self, *, on_next_use=False):
        """Close the connections that carry no request. With `on_next_use` they look alive until they are used."""

        def drop():
            for connection in [each for each in self.connections if each.idle]:
                connection.stale = True
                if not on_next_use:
                    connection.close()

        self._settle(drop)

    def limit_uplink(self, bytes_per_second):
        """Share this rate among all that is sent to the port. None lifts the limit.

        Connections opened from now on also have small buffers, so that a sender cannot run far ahead.
        """

        def limit():
            self._rate, self._free_at = bytes_per_second, 0.0
            size = min(2**14, max(1400, int(bytes_per_second / 100))) if bytes_per_second else 2**18
            self.buffer = memoryview(bytearray(size))
            self._listen()

        self._loop.run(limit)

    def go_offline(self, how="refuse", *, seconds=None):
        """Begin an outage, which lasts `seconds` or until `go_online()`.

        | how | Open connections | New ones |
        |---|---|---|
        | refuse | Reset | Refused |
        | reset | Reset | Accepted, then reset |
        | black_hole | Silent. What either side sent arrives when it ends | Accepted, then the same |
        """
        if how not in OUTAGES:
            raise ValueError(f"The outage is {how!r}. Use one of {', '.join(OUTAGES)}.")

        def begin():
            self._change(how)
            if seconds is not None:
                this = self._outages
                self._loop.later(seconds, lambda: self._outages == this and self._change(None))

        self._settle(begin)

    def go_online(self):
        self._loop.run(self._change, None)

    def forget(self):
        self.opened, self.peak = 0, self.open

    def reset(self):
        """End all troubles, and all connections."""
        self._settle(self._reset_connections)
        self.go_online()
        if self._rate:
            self.limit_uplink(None)
        self.forget()

    def close(self):
        def close():
            self._outage = "refuse"
            self._outages += 1
            self._stop_listening()
            self._reset_connections()

        self._settle(close)

    # The rest runs on the loop, mostly for the connections.

    @property
    def impaired(self):
        return self._rate is not None or self._outage == "black_hole"

    def welcome(self, connection):
        self.connections.add(connection)
        self.opened += 1
        self.peak = max(self.peak, self.open)
        if self._outage in ("refuse", "reset"):
            connection.reset()

    def carry(self, count, deliver, data):
        """Deliver `data` when the uplink has had time for it, after all that came before."""
        now = time.monotonic()
        # A little credit makes up for timers that fire late.
        self._free_at = max(now - 0.005, self._free_at) + (count / self._rate if self._rate else 0)
        self._loop.after(self._free_at - now, self.when_up, deliver, data)

    def when_up(self, function, *arguments):
        if self._outage == "black_hole":
            self._held.append((function, arguments))
        else:
            function(*arguments)

    def _settle(self, function):
        self._loop.run(function)
        self._loop.run(lambda: None)  # asyncio closes a socket on its next turn.

    def _change(self, outage):
        before, self._outage = self._outage, outage
        self._outages += 1
        if (before == "refuse") != (outage == "refuse"):
            self._listen()
        if outage in ("refuse", "reset"):
            self._reset_connections()
        held, self._held = self._held, []
        for function, arguments in held:
            self.when_up(function, *arguments)

    def _reset_connections(self):
        for connection in list(self.connections):
            connection.reset()

    def _listen(self):
        self._stop_listening()
        listener = self._listener = socket.socket()
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        if self._rate:
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2**14)
            with contextlib.suppress(OSError):  # Loopback's huge segments give the sender megabytes of buffer.
                listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_MAXSEG, 1400)
        _bind(listener, self.port)
        listener.setblocking(False)
        self.port = listener.getsockname()[1]
        # A socket that is bound but does not listen refuses connections, and keeps the port ours.
        if self._outage != "refuse":
            listener.listen(4096)
            self._loop.events.add_reader(listener, self._accept)

    def _stop_listening(self):
        if self._listener is not None:
            self._loop.events.remove_reader(self._listener)
            self._accept()
            self._listener.close()
            self._listener = None

    def _accept(self):
        events = self._loop.events
        with contextlib.suppress(OSError):
            while True:
                accepted, _ = self._listener.accept()
                accepted.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                self._accepted += 1
                connection = Connection(self, self._accepted)
                connection.starting = events.create_task(
                    events.connect_accepted_socket(lambda c=connection: c, accepted)
                )


def _bind(listener, port):
    """A process that another thread is just starting holds the closed listener for a moment, and so its port."""
    deadline = time.monotonic() + 5
    while True:
        try:
            return listener.bind(("127.0.0.1", port))
        except OSError as error:
            if error.errno != errno.EADDRINUSE or time.monotonic() > deadline:
                raise
            time.sleep(0.005)


def _allow_descriptors():
    """Both ends of a thousand connections may be in this process."""
    with contextlib.suppress(ImportError, ValueError):
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        if 0 <= soft < _DESCRIPTORS:
            resource.setrlimit(resource.RLIMIT_NOFILE, (_DESCRIPTORS if hard < 0 else min(hard, _DESCRIPTORS), hard))
