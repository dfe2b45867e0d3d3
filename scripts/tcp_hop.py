"""One host of a TCP chain:  tcp_hop.py CONTROL SECONDS first|later [NEXT_HOST]

The last host prints the bytes that reached it within SECONDS of the connection. On SIGUSR1 it prints them so far.
"""

import contextlib
import signal
import socket
import sys
import time

PORT = 7100


def main(control: str, seconds: str, place: str, following: str = "") -> None:
    inbound = outbound = None
    if place != "first":
        listener = socket.create_server(("", PORT))
        print("listening", flush=True)
        inbound = listener.accept()[0]
        inbound.settimeout(float(seconds))
    end, total = time.monotonic() + float(seconds), 0
    signal.signal(signal.SIGUSR1, lambda *_: print(total, flush=True))
    with contextlib.suppress(OSError):
        if following:
            outbound = socket.socket()
            outbound.setsockopt(socket.IPPROTO_TCP, socket.TCP_CONGESTION, control.encode())
            outbound.settimeout(float(seconds))
            outbound.connect((following, PORT))
        while (piece := inbound.recv(1 << 16) if inbound else bytes(1 << 16)) and time.monotonic() < end:
            total += len(piece)
            if outbound:
                outbound.sendall(piece)
    print(total)


if __name__ == "__main__":
    main(*sys.argv[1:])
