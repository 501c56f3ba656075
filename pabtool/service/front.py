"""TLS in front of the HTTP server, which has none of its own."""

import asyncio
import socket
import ssl
import threading
from contextlib import closing, suppress

from pabtool.errors import PabError
from pabtool.service.tls import Tls

_CHUNK = 65536


def behind_tls(listener: socket.socket, tls: Tls, most: int, patience: float) -> socket.socket:
    """A socket on loopback to which the clients of `listener` are passed on, decrypted.

    It takes `most` clients at once, and gives each `patience` seconds for its handshake.
    """
    inner = socket.create_server(("127.0.0.1", 0))
    front = _Front(tls, inner.getsockname(), most, patience)
    threading.Thread(target=asyncio.run, args=[front.run(listener)], daemon=True).start()
    return inner


class _Front:
    def __init__(self, tls: Tls, inner: tuple[str, int], most: int, patience: float) -> None:
        self._tls, self._inner, self._patience = tls, inner, patience
        self._places = asyncio.Semaphore(most)
        self._changed, self._context = self._last_change(), tls.context()

    def _last_change(self) -> list[int]:
        return [file.stat().st_ctime_ns for file in (self._tls.certificate, self._tls.key)]

    def _current_context(self) -> ssl.SSLContext:
        """A renewed certificate is taken up once both of its files are in place."""
        with suppress(OSError, PabError):
            if (changed := self._last_change()) != self._changed:
                self._changed, self._context = changed, self._tls.context()
        return self._context

    async def run(self, listener: socket.socket) -> None:
        listener.setblocking(False)
        async with asyncio.TaskGroup() as clients:
            while True:
                await self._places.acquire()
                try:
                    client, _ = await asyncio.get_running_loop().sock_accept(listener)
                except OSError:  # Out of files, for the moment.
                    self._places.release()
                    await asyncio.sleep(0.1)
                else:
                    clients.create_task(self._pass_on(client))

    async def _pass_on(self, client: socket.socket) -> None:
        try:
            with suppress(OSError):
                from_client, to_client = await self._shake_hands(client)
                with closing(to_client):
                    from_server, to_server = await asyncio.open_connection(*self._inner)
                    await asyncio.gather(
                        _copy(from_client, to_server), _copy(from_server, to_client)
                    )
        finally:
            self._places.release()

    async def _shake_hands(
        self, client: socket.socket
    ) -> tuple[asyncio.StreamReader, asyncio.StreamWriter]:
        loop, reader = asyncio.get_running_loop(), asyncio.StreamReader()
        transport, protocol = await loop.connect_accepted_socket(
            lambda: asyncio.StreamReaderProtocol(reader),
            client,
            ssl=self._current_context(),
            ssl_handshake_timeout=self._patience,
            ssl_shutdown_timeout=self._patience,
        )
        return reader, asyncio.StreamWriter(transport, protocol, reader, loop)


async def _copy(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    """Closing the far side ends the copy in the other direction too."""
    with closing(writer), suppress(OSError):
        while data := await reader.read(_CHUNK):
            writer.write(data)
            await writer.drain()
