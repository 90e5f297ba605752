"""Shows what the agent does for a voice call, beside a flood and a neighbour that sends ten times its booking.

    sudo modprobe -a mpls_router mpls_iptunnel
    sudo python3 docs/examples/enforcement.py "$(command -v mpls-crm)"

It builds this network in namespaces of its own, measures it without agents and then with them, and deletes it.

    source -- A -- (a wire of 1 Mbit/s, with one FIFO) -- B -- C -- sink
"""

import argparse
import contextlib
import ctypes
import json
import os
import socket
import struct
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

PREFIX = f"crm{os.getpid()}-"
ROUTERS = ["A", "B", "C"]
DAEMON = "10.9.0.1:50051"
SINK = "10.2.0.2"
SO_TIMESTAMPNS = 35
SO_RCVBUFFORCE = 33
HEADER_BYTES = 42
# A little under the wire's rate, so that the queue forms in the router.
TOPOLOGY = """from,to,capacity,local_address,remote_address
A,B,950k,10.0.1.1,10.0.1.2
B,C,100M,10.0.2.1,10.0.2.2
"""


@dataclass(frozen=True)
class Flow:
    name: str
    port: int
    packets_per_second: int
    payload_bytes: int
    is_booked: bool


FLOWS = [
    Flow("call", 5004, 50, 172, True),
    Flow("greedy", 5006, 500, 172, True),
    Flow("flood", 9000, 170, 1400, False),
]


def inside(namespace: str, *command: str) -> list[str]:
    return ["ip", "netns", "exec", PREFIX + namespace, *command]


def ip(namespace: str, *lines: str) -> None:
    command = ["ip", "-n", PREFIX + namespace, "-batch", "-"]
    subprocess.run(command, input="\n".join(lines), text=True, check=True)


def build_network(stack: contextlib.ExitStack) -> None:
    # Each namespace's interfaces are named for the namespace at their other end.
    addresses = {
        "source": {"A": "10.1.0.2"},
        "A": {"source": "10.1.0.1", "wire": "10.0.1.1", "noc": "10.9.1.2"},
        "wire": {"A": "", "B": ""},
        "B": {"wire": "10.0.1.2", "C": "10.0.2.1", "noc": "10.9.2.2"},
        "C": {"B": "10.0.2.2", "sink": "10.2.0.1", "noc": "10.9.3.2"},
        "sink": {"C": SINK},
        "noc": {"A": "10.9.1.1", "B": "10.9.2.1", "C": "10.9.3.1"},
    }
    for name in addresses:
        subprocess.run(["ip", "netns", "add", PREFIX + name], check=True)
        stack.callback(subprocess.run, ["ip", "netns", "delete", PREFIX + name])
    for name, ends in sorted(addresses.items()):
        lines = ["link set lo up"]
        for far, address in ends.items():
            if name < far:
                peer = f"peer name to{name} netns {PREFIX}{far}"
                lines.append(f"link add to{far} type veth {peer}")
            if address:
                lines.append(f"address add {address}/24 dev to{far}")
            lines.append(f"link set to{far} up")
        ip(name, *lines)
    ports = [f"link set to{end} master wire" for end in "AB"]
    ip("wire", "link add wire up type bridge", *ports)
    bottleneck = "tc qdisc add dev toB root tbf rate 1mbit burst 6000 limit 30000"
    subprocess.run(inside("wire", *bottleneck.split()), check=True)
    ip("source", "route add default via 10.1.0.1")
    ip("sink", "route add default via 10.2.0.1")
    ip("noc", "address add 10.9.0.1/32 dev lo")
    onward = ["10.0.1.2", "10.0.2.2", "10.0.2.1"]
    for number, (router, next_hop) in enumerate(zip(ROUTERS, onward), 1):
        to_daemon = f"route add 10.9.0.1 via 10.9.{number}.1"
        ip(router, f"route add default via {next_hop}", to_daemon)
        # The loopback sees each packet again after its last label is popped.
        settings = ["ip_forward=1", "conf.all.rp_filter=0", "conf.lo.rp_filter=0"]
        sysctl = ["sysctl", "-qw", *(f"net.ipv4.{setting}" for setting in settings)]
        subprocess.run(inside(router, *sysctl), check=True)


def start(stack: contextlib.ExitStack, command: list[str]) -> None:
    process = stack.enter_context(subprocess.Popen(command, stdout=subprocess.DEVNULL))
    stack.callback(process.terminate)


def wait_until(what: str, has_happened: Callable[[], bool]) -> None:
    deadline = time.monotonic() + 120
    while not has_happened():
        if time.monotonic() > deadline:
            sys.exit(f"it is still not so that {what}")
        time.sleep(0.5)


def socket_in(namespace: str) -> socket.socket:
    setns = ctypes.CDLL(None).setns
    with (
        open("/proc/self/ns/net") as home,
        open(f"/run/netns/{PREFIX}{namespace}") as there,
    ):
        if setns(there.fileno(), 0) != 0:
            sys.exit(f"the namespace {namespace} cannot be entered")
        made = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        setns(home.fileno(), 0)
    return made


def send_all(seconds: float) -> dict[Flow, int]:
    """Gives how many packets each flow has sent. All of them claim to be voice."""
    begin = time.monotonic()
    due, sent = dict.fromkeys(FLOWS, begin), dict.fromkeys(FLOWS, 0)
    with socket_in("source") as sender:
        sender.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, 46 << 2)
        sender.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 1 << 20)
        while time.monotonic() < begin + seconds:
            flow = min(due, key=due.__getitem__)
            time.sleep(max(0, due[flow] - time.monotonic()))
            payload = struct.pack("q", time.time_ns()).ljust(flow.payload_bytes)
            sender.sendto(payload, (SINK, flow.port))
            sent[flow] += 1
            due[flow] += 1 / flow.packets_per_second
            if flow.name == "call":
                # After a stall of this machine the call skips, and so keeps to its rate.
                due[flow] = max(due[flow], time.monotonic())
    return sent


def delays_ms(receiver: socket.socket) -> list[float]:
    delays = []
    with contextlib.suppress(BlockingIOError):
        while True:
            payload, [(_, _, stamp)], _, _ = receiver.recvmsg(
                8, 64, socket.MSG_DONTWAIT
            )
            seconds, nanos = struct.unpack("qq", stamp)
            (departure,) = struct.unpack("q", payload)
            delays.append((seconds * 10**9 + nanos - departure) / 1e6)
    return sorted(delays)


def measure(seconds: float) -> dict[str, dict[str, float]]:
    receivers = {flow: socket_in("sink") for flow in FLOWS}
    for flow, receiver in receivers.items():
        receiver.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMPNS, 1)
        receiver.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 1 << 26)
        receiver.bind(("", flow.port))
    sent, results = send_all(seconds), {}
    time.sleep(2)
    for flow, receiver in receivers.items():
        with receiver:
            delays = delays_ms(receiver)
        frame_bits = 8 * (flow.payload_bytes + HEADER_BYTES)
        results[flow.name] = {
            "sent": sent[flow],
            "lost": sent[flow] - len(delays),
            "kbps": len(delays) * frame_bits / seconds / 1000,
            "median_ms": delays[len(delays) // 2] if delays else 0,
        }
    return results


def demonstrate(stack: contextlib.ExitStack, binary: str, seconds: float) -> Any:
    def ask(*arguments: str) -> Any:
        command = inside("noc", binary, "--json", "--server", DAEMON, *arguments)
        ran = subprocess.run(command, capture_output=True, check=False)
        return json.loads(ran.stdout or "null")

    def is_enforced() -> bool:
        return all(lsp["enforcement"]["state"] == "enforced" for lsp in ask("list"))

    directory = Path(stack.enter_context(tempfile.TemporaryDirectory()))
    (directory / "net.csv").write_text(TOPOLOGY)
    build_network(stack)
    files = ["--topology", f"{directory}/net.csv", "--data-dir", f"{directory}/data"]
    quiet = ["--log-level", "error"]
    serve = [binary, "serve", *files, "--listen", DAEMON, "--allow-unauthenticated"]
    start(stack, inside("noc", *serve, *quiet))
    wait_until("the daemon answers", lambda: ask("status"))
    for flow in filter(lambda flow: flow.is_booked, FLOWS):
        packets = f"dst={SINK},proto=udp,dport={flow.port}"
        ask(
            "request", "A", "C", "--calls", "1", "--name", flow.name, "--match", packets
        )
    before = measure(seconds)
    for router in ROUTERS:
        agent = [binary, "agent", "--node", router, "--server", DAEMON]
        start(stack, inside(router, *agent, *quiet))
    wait_until("both calls are enforced", is_enforced)
    return {"before": before, "after": measure(seconds)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("binary", nargs="?", default="mpls-crm")
    parser.add_argument("--seconds", type=float, default=8, help="of each measurement")
    parser.add_argument("--json", action="store_true")
    arguments = parser.parse_args()
    if os.geteuid() != 0 or not Path("/proc/sys/net/mpls").exists():
        sys.exit("this needs root, and `modprobe -a mpls_router mpls_iptunnel`")
    with contextlib.ExitStack() as stack:
        results = demonstrate(stack, arguments.binary, arguments.seconds)
    if arguments.json:
        print(json.dumps(results))
        return
    print("Each of the call and the greedy flow has booked 85.6 kbit/s.\n")
    print(f"{'':16}{'lost':>14}{'kbit/s':>9}{'median delay':>14}")
    for phase, flows in results.items():
        for name, flow in flows.items():
            lost = f"{flow['lost']} of {flow['sent']}"
            figures = f"{lost:>14}{flow['kbps']:9.0f}{flow['median_ms']:11.1f} ms"
            print(f"{phase:8}{name:8}{figures}")


if __name__ == "__main__":
    main()
