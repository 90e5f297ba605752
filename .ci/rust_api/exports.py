"""Reads rustdoc's JSON, and finds each path by which another crate can name an item."""

import json
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

FORMAT_VERSION = 57

Json = Any
# An item's kind, and its path where it is defined. Unlike an ID, it is the same in the JSON of every crate.
Definition = tuple[str, ...]


def variant(value: Json) -> tuple[str, Json]:
    """The name and the content of a Rust enum's value."""
    return (value, None) if isinstance(value, str) else next(iter(value.items()))


class Crate:
    def __init__(self, file: Path) -> None:
        self.json = json.loads(file.read_bytes())
        if (version := self.json["format_version"]) != FORMAT_VERSION:
            sys.exit(f"rustdoc writes format {version}; adapt .ci/rust_api, which reads format {FORMAT_VERSION}")
        self.root = self.json["index"][str(self.json["root"])]

    def items(self, ids: list[int | None]) -> list[Json]:
        """Without those that are private or hidden."""
        return [item for id in ids if (item := self.json["index"].get(str(id)))]

    def definition(self, id: int) -> Definition | None:
        summary = self.json["paths"].get(str(id))
        return (summary["kind"], *summary["path"]) if summary else None


@dataclass
class Export:
    path: str
    definition: Definition | None
    crate: Crate
    # None for an item from outside the workspace.
    item: Json


def exports(crates: list[Crate]) -> list[Export]:
    defined = {
        crate.definition(item["id"]): (crate, item)
        for crate in crates
        for item in crate.json["index"].values()
        if item["crate_id"] == 0 and crate.definition(item["id"])
    }

    def walk(crate: Crate, module: Json, prefix: str) -> Iterator[Export]:
        for item in crate.items(module["inner"]["module"]["items"]):
            home, name, definition = crate, item["name"], crate.definition(item["id"])
            if use := item["inner"].get("use"):
                name, definition = use["name"], crate.definition(use["id"])
                home, item = defined.get(definition, (crate, crate.json["index"].get(str(use["id"]))))
            is_module = item is not None and "module" in item["inner"]
            path = prefix if use and use["is_glob"] and is_module else f"{prefix}::{name}"
            if path != prefix:
                yield Export(path, definition, home, item)
            if is_module:
                yield from walk(home, item, path)

    return [export for crate in crates for export in walk(crate, crate.root, crate.root["name"])]
