"""Gives one name to an item that has several paths, so that an item may be moved or renamed."""

import re

from exports import Definition, Export

PATH = re.compile(r"\w+(?:::\w+)+")


class Aliases:
    def __init__(self, exports: list[Export]) -> None:
        self.names: dict[Definition | None, str] = {}
        for export in sorted(exports, key=lambda export: export.path):
            self.names.setdefault(export.definition, export.path)
        self.by_path = {export.path: self.names[export.definition] for export in exports if export.definition}

    def resolve(self, fact: str) -> str:
        """The fact in a form that is the same by whichever paths it was written. Its subject keeps its own path."""
        subject, _, statement = fact.partition(" ")
        statement = PATH.sub(lambda path: self.by_path.get(path[0], path[0]), statement)
        if statement.startswith("impl "):
            own_name = re.escape(self.by_path.get(subject, subject))
            statement = re.sub(rf" for {own_name}(?= with |$)", "", statement)
        return f"{subject} {statement}"
