"""Compares the public items of the crates with the record of those that were released.

Each line of the record is one fact on which a user's code can rely. Any fact that no longer holds is an error, whatever
the version number says. A new fact is none.
"""

import argparse
import sys
from pathlib import Path

from aliases import Aliases
from exports import Crate, exports
from facts import facts


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--record", action="store_true", help="add the new facts to the record")
    parser.add_argument("released", type=Path)
    parser.add_argument("rustdoc_json", type=Path, nargs="+")
    arguments = parser.parse_args()

    record = set(arguments.released.read_text(encoding="utf-8").splitlines())
    exported = exports([Crate(file) for file in arguments.rustdoc_json])
    aliases = Aliases(exported)
    released = set(map(aliases.resolve, record))
    found = set(map(aliases.resolve, facts(exported, aliases.names)))
    if lost := sorted(released - found):
        subjects = {subject(line) for line in lost}
        lines = [f"- {line}" for line in lost]
        lines += [f"+ {line}" for line in found - released if subject(line) in subjects]
        lines.sort(key=lambda line: (subject(line[2:]), line[0] == "+"))
        sys.exit("\n".join([*lines, f"{len(lost)} facts of the released Rust API no longer hold."]))
    if arguments.record:
        record |= found - released
        arguments.released.write_text("".join(f"{line}\n" for line in sorted(record)), encoding="utf-8")
    print(f"All {len(released)} facts of the released Rust API hold, and {len(found - released)} are new.")


def subject(line: str) -> tuple[str, ...]:
    """The item's path, and the kind of fact."""
    return tuple(line.split(" ")[:2])


if __name__ == "__main__":
    main()
