"""Sending the flows, each on its own socket: started by real completions, and marked by class."""

from __future__ import annotations

import heapq
import select
import socket
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from pycoflow.replaying.network import Network
from pycoflow.replaying.script import Script, WireError

Tell = Callable[..., None]
"""Takes the kind of an event, and its numbers."""

_WINDOW = 9_000
"""Bytes that a flow may have in flight, which the kernel doubles. Round trips here are so short
that this fills a link. More would hurt: a packet that waits in a queue keeps its old class."""
_CHUNK = 1 << 16
_CONNECTING = 10
"""Seconds."""


class Traffic:
    def __init__(self, script: Script, network: Network, tell: Tell) -> None:
        self._script, self._tell, self._poll = script, tell, select.epoll()
        self._senders, self._receivers = _connect(script, network)
        self._unsent = [flow.size for flow in script.flows]
        self._awaited = self._unsent.copy()
        self._by_descriptor = {
            s.fileno(): f for ends in (self._senders, self._receivers) for f, s in enumerate(ends)
        }
        self._flows: list[set[int]] = [set() for _ in script.coflows]
        for number, flow in enumerate(script.flows):
            self._flows[flow.coflow].add(number)
        self._waiting = [len(coflow.after) for coflow in script.coflows]
        self._successors: list[list[int]] = [[] for _ in script.coflows]
        for k, coflow in enumerate(script.coflows):
            for earlier in coflow.after:
                self._successors[earlier].append(k)
        self._ready = [coflow.release for coflow in script.coflows]
        self._due = sorted(
            (self._ready[k], k) for k, count in enumerate(self._waiting) if not count
        )
        self._active: dict[int, int] = {}
        """The class of each active coflow."""
        self.received = 0

    def run(self, stop: int) -> None:
        """Until every byte has arrived, or the descriptor `stop` has something to say."""
        script, data, room = self._script, memoryview(bytes(_CHUNK)), bytearray(_CHUNK)
        self._poll.register(stop, select.EPOLLIN)
        began, heard = time.monotonic(), 0.0
        while self._due or self._active:
            now = time.monotonic() - began
            heard = heard if self._active else now
            if self._due and self._due[0][0] <= now:
                self._start_due(now)
                continue
            if now - heard > script.patience or now > script.limit:
                late = "has stalled" if now <= script.limit else "takes far longer than predicted"
                raise WireError(
                    f"a transfer {late}",
                    min(self._active, default=self._due[0][1] if self._due else 0),
                )
            wait = min(self._due[0][0] - now if self._due else 1, 1)
            for descriptor, _ in self._poll.poll(wait):
                if descriptor == stop:
                    return
                flow = self._by_descriptor[descriptor]
                try:
                    if descriptor == self._senders[flow].fileno():
                        self._send(flow, data)
                    else:
                        heard = time.monotonic() - began
                        self._receive(flow, room, heard)
                except BlockingIOError:
                    continue
                except OSError as error:
                    raise WireError(
                        f"a connection broke ({error})", script.flows[flow].coflow
                    ) from None

    def _send(self, flow: int, data: memoryview) -> None:
        self._unsent[flow] -= self._senders[flow].send(data[: self._unsent[flow]])
        if not self._unsent[flow]:
            self._poll.unregister(self._senders[flow])

    def _receive(self, flow: int, room: bytearray, now: float) -> None:
        if not (count := self._receivers[flow].recv_into(room)):
            raise ConnectionError("its sender is gone")
        self.received += count
        self._awaited[flow] -= count
        if not self._awaited[flow]:
            self._poll.unregister(self._receivers[flow])
            self._flows[k := self._script.flows[flow].coflow].remove(flow)
            if not self._flows[k]:
                del self._active[k]
                self._complete(k, now)
                self._mark(now)

    def _start_due(self, now: float) -> None:
        while self._due and self._due[0][0] <= now:
            ready, k = heapq.heappop(self._due)
            self._tell("start", k, now if self._flows[k] else ready)
            if not self._flows[k]:
                self._complete(k, ready)
                continue
            self._active[k] = -1
            for flow in self._flows[k]:
                self._poll.register(self._senders[flow], select.EPOLLOUT)
                self._poll.register(self._receivers[flow], select.EPOLLIN)
        self._mark(now)

    def _complete(self, k: int, now: float) -> None:
        self._tell("done", k, now, self.received)
        for later in self._successors[k]:
            self._ready[later] = max(self._ready[later], now + self._script.coflows[later].delay)
            self._waiting[later] -= 1
            if not self._waiting[later]:
                heapq.heappush(self._due, (self._ready[later], later))

    def _mark(self, now: float) -> None:
        marks, coflows = self._script.marks, self._script.coflows
        for place, k in enumerate(sorted(self._active, key=lambda k: coflows[k].rank)):
            fixed = coflows[k].level
            level = min(place, len(marks) - 1) if fixed is None else fixed
            if self._active[k] != level:
                self._active[k] = level
                self._tell("class", k, now, level)
                for flow in self._flows[k]:
                    self._senders[flow].setsockopt(
                        socket.IPPROTO_IP, socket.IP_TOS, marks[level] << 2
                    )


def _connect(script: Script, network: Network) -> tuple[list[socket.socket], list[socket.socket]]:
    """Every connection is made before the clock starts, as a framework's pool would have it."""
    listeners: dict[Any, socket.socket] = {}
    senders, receivers = [], []
    for flow in script.flows:
        receiver = network.receivers[flow.dst]
        if (flow.dst, flow.core) not in listeners:
            with network.inside(receiver):
                listener = socket.create_server((receiver.address(flow.core), 0))
            listener.settimeout(_CONNECTING)
            listeners[flow.dst, flow.core] = listener
        with network.inside(network.senders[flow.src]):
            senders.append(sender := socket.socket())
        sender.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _WINDOW)
        sender.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        with suppress(OSError):  # BBR paces by the rate that it has seen, which priorities upset.
            sender.setsockopt(socket.IPPROTO_TCP, socket.TCP_CONGESTION, b"cubic")
        sender.settimeout(_CONNECTING)
        sender.connect(listeners[flow.dst, flow.core].getsockname())
        receivers.append(listeners[flow.dst, flow.core].accept()[0])
    for end in (*senders, *receivers):
        end.setblocking(False)
    return senders, receivers
