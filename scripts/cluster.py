"""Networks of real processes over UDP, for the demo, the benchmarks and the tests."""

import contextlib
import functools
import json
import os
import re
import socket
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, TypeVar

ROOT = Path(__file__).resolve().parent.parent
# The tests have a folder of their own, with the library and the tool that cargo's tests build.
BUILD = Path(os.environ.get("SNC_BUILD") or ROOT / "target/cmake")
SNC = Path(os.environ.get("SNC_TOOL") or BUILD / "snc")
ROUTER = BUILD / "c_examples/router"
BUTTERFLY = ["S -> A -> N -> D1", "S -> B -> N -> D2", "A -> D1", "B -> D2"]
# A router gathers news of its links for a moment before it tells the mesh.
LINK_NEWS_SECONDS = 0.5

Word = str | Path | int
Kind = TypeVar("Kind", bound="Cluster")


def refuse_panic(errors: str) -> None:
    """A thread can panic while its process still ends with the expected status."""
    if "panicked at" in errors:
        raise RuntimeError(f"a program panicked:\n{errors}")


def run(*command: Word, **options: Any) -> str:
    """Runs a command and returns its output. A failure shows all that it printed."""
    done = subprocess.run([str(word) for word in command], capture_output=True, text=True, check=False, **options)
    if done.returncode:
        raise RuntimeError(f"{' '.join(map(str, command))} gave {done.returncode}:\n{done.stdout}{done.stderr}")
    refuse_panic(done.stderr)
    return str(done.stdout)


def until(condition: Callable[[], object], seconds: float = 60) -> float:
    """Waits for the condition, and returns how long that took."""
    began = time.monotonic()
    while not condition():
        if time.monotonic() > began + seconds:
            raise TimeoutError("the condition never came true")
        time.sleep(0.01)
    return time.monotonic() - began


def processor_seconds(pid: int) -> float:
    """What the threads of a running process have used."""
    return sum(int(task.read_text().split()[0]) for task in Path(f"/proc/{pid}/task").glob("*/schedstat")) / 1e9


def free_addresses(names: Iterable[str], host: str = "127.0.0.1") -> dict[str, str]:
    with contextlib.ExitStack() as sockets:
        addresses = {}
        for name in names:
            probe = sockets.enter_context(
                socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET, socket.SOCK_DGRAM)
            )
            probe.bind((host, 0))
            addresses[name] = f"{f'[{host}]' if ':' in host else host}:{probe.getsockname()[1]}"
        return addresses


def node_names(links: Sequence[str]) -> list[str]:
    return sorted({name.strip() for link in links for name in re.split("->|--", link)})


def network_file(links: Sequence[str], settings: str, addresses: dict[str, str]) -> str:
    tables = "".join(f'nodes.{name}.address = "{address}"\n' for name, address in addresses.items() if address)
    return f"{settings}\nlinks = {json.dumps(list(links))}\n{tables}"


class Cluster:
    """A network with fresh keys in a temporary folder. Leaving the `with` block stops its processes."""

    def __init__(self, links: Sequence[str], settings: str = "", addresses: dict[str, str] | None = None) -> None:
        self._temporary = tempfile.TemporaryDirectory(prefix="snc-")
        self.folder = Path(self._temporary.name)
        self.addresses = addresses or free_addresses(node_names(links))
        self.manifest, self.authority = self.folder / "manifest.snc", self.folder / "authority.pub"
        self.processes: dict[str, subprocess.Popen[bytes]] = {}
        self.tools: dict[str, Path] = {}
        self.prefixes: dict[str, Sequence[Word]] = {}
        (self.folder / "net.toml").write_text(network_file(links, settings, self.addresses))
        run(SNC, "setup", self.folder / "net.toml", "--out", self.folder)

    def __enter__(self: Kind) -> Kind:
        return self

    def __exit__(self, *_: object) -> None:
        for process in self.processes.values():
            process.kill()
            process.wait()
        logs = [self.log(name) for name in self.processes]
        self._temporary.cleanup()
        for log in logs:
            refuse_panic(log)

    def key(self, name: str) -> Path:
        return self.folder / f"nodes/{name}.key"

    def start(self, name: str, *command: Word, **options: Any) -> None:
        words = [str(word) for word in (*self.prefixes.get(name, ()), *command)]
        with open(self.folder / f"{name}.out", "wb") as out, open(self.folder / f"{name}.log", "ab") as log:
            defaults: dict[str, Any] = {"stdin": subprocess.DEVNULL, "stdout": out, "stderr": log, "cwd": self.folder}
            self.processes[name] = subprocess.Popen(words, **(defaults | options))

    def tool(self, name: str, *arguments: Word, **options: Any) -> None:
        common: list[Word] = ["--manifest", self.manifest, "--authority", self.authority, "--key", self.key(name)]
        self.start(name, self.tools.get(name, SNC), *arguments, *common, "--json", **options)

    def router(self, name: str, *program: Word) -> None:
        self.start(name, *(program or [ROUTER]), self.manifest, self.authority, self.key(name))

    def output(self, name: str) -> Path:
        return self.folder / f"{name}.data"

    def recv(self, name: str, *arguments: Word) -> None:
        self.tool(name, "recv", self.output(name), *arguments)

    def log(self, name: str) -> str:
        return (self.folder / f"{name}.log").read_text(errors="replace")

    def wait(self, name: str, status: int = 0, seconds: float = 180) -> str:
        """Waits for a process to end with this status, and returns its output."""
        found = self.processes[name].wait(seconds)
        if found != status:
            logs = "".join(f"--- {other}\n{self.log(other)}" for other in self.processes)
            raise RuntimeError(f"{name} ended with {found}, not {status}\n{logs}")
        return (self.folder / f"{name}.out").read_text(errors="replace")

    def report(self, name: str, status: int = 0, seconds: float = 180) -> Any:
        return json.loads(self.wait(name, status, seconds))

    def kill(self, name: str) -> None:
        self.processes[name].kill()
        self.processes[name].wait()

    def written(self) -> int:
        """The bytes in the sinks' unfinished files."""
        try:
            return sum(path.stat().st_size for path in self.folder.glob(".snc-*.partial"))
        except FileNotFoundError:
            return 0

    def processor_seconds(self, name: str) -> float:
        return processor_seconds(self.processes[name].pid)

    def stop(self, name: str) -> str:
        self.processes[name].terminate()
        return self.wait(name)

    def peak_memory(self, name: str) -> int:
        """The most bytes that a running process has had resident."""
        status = Path(f"/proc/{self.processes[name].pid}/status").read_text()
        return 1024 * int(status.split("VmHWM:")[1].split()[0])


class Mesh(Cluster):
    """A cluster whose links run both ways. Each router's store is the folder of its name."""

    def store(self, name: str) -> Path:
        return self.folder / "stores" / name

    def daemon(self, name: str, *arguments: Word, **options: Any) -> None:
        self.tool(name, "daemon", "--store", self.store(name), *arguments, **options)

    def daemons(self, names: Iterable[str]) -> None:
        """Starts them, and waits until they hear each other."""
        started = list(names)
        for name in started:
            self.daemon(name)
        for name in started:
            until(functools.partial(self.hears, name, self.processes))
        time.sleep(LINK_NEWS_SECONDS)

    def hears(self, name: str, others: Iterable[str]) -> bool:
        if not (self.store(name) / ".snc/control").exists():
            return False
        links = self.status(name)["neighbours"]
        running = [other for other in others if other in links and self.processes[other].poll() is None]
        return all(links[other]["state"] == "up" for other in running)

    def status(self, name: str) -> Any:
        return json.loads(run(SNC, "status", "--store", self.store(name), "--json"))

    def overview(self, name: str) -> Any:
        return json.loads(run(SNC, "status", "--mesh", "--store", self.store(name), "--json"))

    def push(self, origin: str, path: Path, *arguments: Word, **options: Any) -> str:
        """Begins a push, and returns the name of its process."""
        process = f"push-{len(self.processes)}"
        self.start(process, SNC, "push", path, "--store", self.store(origin), "--json", *arguments, **options)
        return process

    def has(self, name: str, origin: str, path: Path) -> bool:
        copy = self.store(name) / origin / path.name
        return copy.exists() and copy.read_bytes() == path.read_bytes()

    def held(self, name: str) -> int:
        return sum(item["bytes_held"] for item in self.status(name)["items"])

    def traffic(self, name: str, direction: str = "received") -> int:
        return sum(link[f"bytes_{direction}"] for link in self.status(name)["neighbours"].values())

    def convicted(self, name: str) -> list[str]:
        return [found["node"] for found in self.status(name)["convictions"]]
