"""torrent_peer.py FOLDER ADDRESS [NEIGHBOUR]...: a BitTorrent peer for input.torrent.

It calls its neighbours on SIGUSR1. It prints a line when it is ready, and another when it has the file.
"""

import signal
import sys
import time

import libtorrent

PORT = 7000
LIFETIME_SECONDS = 900


def main(folder: str, own: str, *neighbours: str) -> None:
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGUSR1])
    signal.alarm(LIFETIME_SECONDS)
    settings = {"listen_interfaces": f"{own}:{PORT}", "unchoke_slots_limit": -1, "min_reconnect_time": 1}
    # Only TCP, and only with the neighbours that it is given.
    for feature in ["dht", "lsd", "upnp", "natpmp", "incoming_utp", "outgoing_utp"]:
        settings[f"enable_{feature}"] = False
    session = libtorrent.session(settings, 0)
    torrent = session.add_torrent({"ti": libtorrent.torrent_info("input.torrent"), "save_path": folder})
    states = libtorrent.torrent_status
    while torrent.status().state not in [states.downloading, states.seeding] or torrent.status().paused:
        time.sleep(0.05)
    print("ready", flush=True)
    signal.sigwait([signal.SIGUSR1])
    for address in neighbours:
        torrent.connect_peer((address, PORT))
    while not torrent.status().is_seeding:
        time.sleep(0.05)
    print("complete", flush=True)
    signal.pause()


if __name__ == "__main__":
    main(*sys.argv[1:])
