#!/usr/bin/env python3
"""Compares `mpls-crm reoptimize` with the linear programme of splittable flows, solved by HiGHS in the same run.

Each argument is a topology and its demands, as TOPOLOGY:DEMANDS. With a number in place of the demands, each pair of
nodes gets that many from a seeded gravity model, scaled so that the programme's peak is 90%, as REPETITA's are.
"""

import argparse
import json
import random
import re
import socket
import subprocess
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

Demand = tuple[str, str, float]
Link = tuple[str, str, float]


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


class Daemon:
    def __init__(self, binary: str, address: str) -> None:
        self.command = [binary, "--json", "--server", address]

    def ask(self, *words: str) -> Any:
        """Gives None if no daemon answers. A refusal is an answer."""
        ran = subprocess.run([*self.command, *words], capture_output=True, check=False)
        return json.loads(ran.stdout) if ran.returncode in (0, 3) else None


@contextmanager
def serving(binary: str, topology: str, folder: Path) -> Iterator[Daemon]:
    address = f"127.0.0.1:{free_port()}"
    flags = ["--topology", topology, "--capacity", "1G", "--data-dir", str(folder / "data"), "--listen", address]
    quiet = subprocess.DEVNULL
    process = subprocess.Popen([binary, "serve", *flags, "--http", "127.0.0.1:0"], stdout=quiet, stderr=quiet)
    try:
        daemon = Daemon(binary, address)
        while daemon.ask("status") is None:
            if process.poll() is not None:
                raise SystemExit(f"{topology} cannot be served")
            time.sleep(0.1)
        yield daemon
    finally:
        process.terminate()
        process.wait()


def programme(links: list[Link], demands: list[Demand]) -> str:
    """In the LP format, with one commodity for each source. Amounts are shares of the largest capacity."""
    unit = max(capacity for _, _, capacity in links)
    wanted: dict[str, dict[str, float]] = defaultdict(lambda: defaultdict(float))
    for source, destination, rate in demands:
        wanted[source][destination] += rate / unit
    terms: dict[str, list[tuple[str, int]]] = defaultdict(list)
    for number, (tail, head, _) in enumerate(links):
        terms[head].append(("+", number))
        terms[tail].append(("-", number))
    rows = []
    for commodity, (source, amounts) in enumerate(wanted.items()):
        for node in (node for node in terms if node != source):
            flows = " ".join(f"{sign} f{commodity}_{number}" for sign, number in terms[node])
            rows.append(f"{flows} = {amounts.get(node, 0.0):.12g}")
    for number, (_, _, capacity) in enumerate(links):
        flows = " ".join(f"+ f{commodity}_{number}" for commodity in range(len(wanted)))
        rows.append(f"{flows} - {capacity / unit:.12g} peak <= 0")
    return "\n".join(["minimize", "peak", "subject to", *rows, "end", ""])


def optimum(highs: str, links: list[Link], demands: list[Demand], folder: Path) -> tuple[float, float]:
    """The least peak, and the seconds that HiGHS took with the quicker of its two methods."""
    model = folder / "peak.lp"
    model.write_text(programme(links, demands))
    results: list[tuple[float, float]] = []
    for method in ("ipm", "simplex"):
        limit = ["--time_limit", str(results[0][1])] if results else []
        command = [highs, "--solver", method, *limit, str(model)]
        log = subprocess.run(command, capture_output=True, text=True, check=False, cwd=folder).stdout
        if re.search(r"Model\s+status\s*: Optimal", log):
            peak, seconds = (re.findall(rf"{label}\s*:\s*(\S+)", log)[0] for label in ("Objective value", "run time"))
            results.append((float(peak), max(float(seconds), 0.01)))
    if not results:
        raise SystemExit(f"HiGHS found no optimum:\n{log}")
    return min(results, key=lambda result: result[1])


def gravity(highs: str, links: list[Link], per_pair: int, folder: Path) -> Path:
    draw = random.Random(1).expovariate
    nodes = {node: (draw(1), draw(1)) for node in sorted({tail for tail, _, _ in links})}
    pairs = [(source, destination) for source in nodes for destination in nodes if source != destination]
    shares = [draw(1) if per_pair > 1 else 1.0 for _ in range(per_pair)]
    demands = [(a, b, 1e6 * share * nodes[a][0] * nodes[b][1]) for share in shares for a, b in pairs]
    scale = 0.9 / optimum(highs, links, demands, folder)[0]
    rows = (f'"{source}","{destination}",{max(1, round(rate * scale))}bps\n' for source, destination, rate in demands)
    path = folder / "demands.csv"
    path.write_text("from,to,bandwidth\n" + "".join(rows))
    return path


def measure(binary: str, highs: str, case: str, folder: Path) -> str:
    topology, demands = case.rsplit(":", 1)
    with serving(binary, topology, folder) as daemon:
        links = [(link["from"], link["to"], float(link["capacity_bps"])) for link in daemon.ask("links")]
        file = gravity(highs, links, int(demands), folder) if demands.isdigit() else Path(demands)
        refused = daemon.ask("apply", str(file), "--split", "4")["refused"]
        booked = [(lsp["source"], lsp["destination"], float(lsp["bandwidth_bps"])) for lsp in daemon.ask("list")]
        started = time.monotonic()
        run = daemon.ask("reoptimize")
        seconds = time.monotonic() - started
    least, peer_seconds = optimum(highs, links, booked, folder)
    cells = [
        Path(topology).stem + (", gravity" if demands.isdigit() else "") + (f", {refused} refused" if refused else ""),
        f"{len(booked):,}",
        f"{run['peak_before']:.4f}",
        f"{run['peak_after']:.4f}",
        f"{least:.4f}",
        f"{run['peak_after'] / least - 1:.2%}",
        f"{run['lower_bound']:.4f}",
        f"{run['move_count']:,} ({run['move_count'] / len(booked):.1%})",
        f"{seconds:.2f} s",
        f"{seconds / peer_seconds:.2f}",
    ]
    return "| " + " | ".join(cells) + " |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--binary", default="target/release/mpls-crm")
    parser.add_argument("--highs", default="highs", help="the HiGHS program")
    parser.add_argument("cases", nargs="+", metavar="TOPOLOGY:DEMANDS")
    arguments = parser.parse_args()
    print("| Network | LSPs | Before | After | Optimum | Over it | Our bound | Moves | Time | x HiGHS |")
    print("|---|" + "--:|" * 9)
    for case in arguments.cases:
        with tempfile.TemporaryDirectory() as folder:
            print(measure(arguments.binary, arguments.highs, case, Path(folder)), flush=True)


if __name__ == "__main__":
    main()
