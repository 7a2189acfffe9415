"""A relay in front of a test's server, which can fall silent without closing anything."""

import selectors
import socket
import threading

from psycopg.conninfo import make_conninfo

from sagdb.embedded import PORT

_PORT = 6543


class Relay:
    def __init__(self, site, to=PORT, tcp=False):
        self._tcp = tcp
        self._site, self._target = site, str(site.server.directory / f".s.PGSQL.{to}")
        self._path = site.server.directory / f".s.PGSQL.{_PORT}"
        self._peers, self._silent = {}, set()
        self._stopping = self.refusing = False
        self.connections = self.turns = 0
        """`turns` counts the times that a client spoke after the server had: the round trips."""

    def __enter__(self):
        self._listener = socket.socket(socket.AF_INET if self._tcp else socket.AF_UNIX)
        self._listener.bind(("127.0.0.1", 0) if self._tcp else str(self._path))
        self.port = self._listener.getsockname()[1] if self._tcp else _PORT
        self._listener.listen(64)
        self._thread = threading.Thread(target=self._forward, daemon=True)
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._stopping = True
        self._thread.join(10)
        for end in (self._listener, *self._peers):
            end.close()
        self._path.unlink(missing_ok=self._tcp)

    def dsn(self, role):
        return make_conninfo(self._site.dsn(role), port=_PORT)

    def vanish(self, *, for_good=False):
        """Forward nothing more on today's connections; with `for_good`, on new ones neither."""
        self.refusing, self._silent = for_good, set(self._peers)

    def _forward(self):
        clients, last = set(), None
        with selectors.DefaultSelector() as selector:
            selector.register(self._listener, selectors.EVENT_READ)
            while not self._stopping:
                for key, _ in selector.select(0.02):
                    end = key.fileobj
                    if end is self._listener:
                        client, server = end.accept()[0], socket.socket(socket.AF_UNIX)
                        server.connect(self._target)
                        self._peers = self._peers | {client: server, server: client}
                        self.connections += 1
                        clients.add(client)
                        if not self.refusing:
                            selector.register(client, selectors.EVENT_READ)
                            selector.register(server, selectors.EVENT_READ)
                    elif end in self._silent:
                        selector.unregister(end)
                    else:
                        self.turns += end in clients and last is not end
                        last = end
                        try:
                            if data := end.recv(65536):
                                self._peers[end].sendall(data)
                                continue
                            self._peers[end].shutdown(socket.SHUT_WR)
                        except OSError:
                            pass
                        selector.unregister(end)
