"""States what another crate can rely on, a fact to a line. Each line begins with the path of an item.

A list that may not grow, such as the variants of an exhaustive enum, is one fact. So an addition to it loses that fact.
"""

from collections.abc import Iterator

from exports import Definition, Export, Json, variant
from signatures import Signatures

# No stable code can name these.
UNSTABLE_TRAITS = {"Freeze", "StructuralPartialEq", "TrivialClone", "UnsafeUnpin"}
# The messages and services may grow as protobuf allows, which `buf breaking` checks.
GENERATED = "crm_proto::v1::"


def facts(exports: list[Export], names: dict[Definition | None, str]) -> set[str]:
    lines = set()
    for export in exports:
        if export.item is None:
            lines.add(f"{export.path} use")
        else:
            lines.update(Facts(Signatures(export.crate, names)).of(export.path, export.item))
    return {line.rstrip() for line in lines if not (line.startswith(GENERATED) and " has only " in line)}


def closed(path: str, item: Json, names: list[str]) -> Iterator[str]:
    if "non_exhaustive" not in item["attrs"]:
        yield f"{path} has only {', '.join(names) or 'itself'}"


class Facts:
    def __init__(self, signatures: Signatures) -> None:
        self.text = signatures
        self.items = signatures.crate.items

    def of(self, path: str, item: Json) -> Iterator[str]:
        kind, inner = variant(item["inner"])
        match kind:
            case "module" | "macro":
                yield f"{path} {kind}"
            case "function":
                yield f"{path} fn {self.text.function(inner)}"
                yield from [f"{path} is const"] if inner["header"]["is_const"] else []
            case "constant" | "assoc_const" | "static":
                yield f"{path} {'static' if kind == 'static' else 'const'} {self.text.type(inner['type'])}"
            case "type_alias":
                yield f"{path} type {self.text.generics(inner['generics'])}= {self.text.type(inner['type'])}"
            case "assoc_type":
                yield f"{path} type {self.text.generics(inner['generics'])}: {self.text.bounds(inner['bounds'])}"
            case "struct":
                yield f"{path} struct {self.text.generics(inner['generics'])}"
                yield from self.fields(path, item, inner["kind"])
                yield from self.impls(path, inner["impls"])
            case "enum":
                yield f"{path} enum {self.text.generics(inner['generics'])}"
                yield from self.variants(path, item, inner)
                yield from self.impls(path, inner["impls"])
            case "trait":
                yield from self.trait(path, inner)
            case _:
                raise ValueError(f"{path} is of an unknown kind: {kind}")

    def fields(self, path: str, item: Json, layout: Json) -> Iterator[str]:
        shape, inner = variant(layout)
        ids = inner if shape == "tuple" else inner["fields"] if inner else []
        fields = self.items(ids)
        for field in fields:
            yield f"{path}.{field['name']} field {self.text.type(field['inner']['struct_field'])}"
        has_private = len(fields) < len(ids) or isinstance(inner, dict) and inner["has_stripped_fields"]
        if not has_private:
            yield from closed(path, item, sorted(field["name"] for field in fields))

    def variants(self, path: str, item: Json, enum: Json) -> Iterator[str]:
        variants = self.items(enum["variants"])
        # Only an enum with no fields can be cast to a number.
        can_cast, number = all(one["inner"]["variant"]["kind"] == "plain" for one in variants), -1
        for one in variants:
            name, inner = f"{path}::{one['name']}", one["inner"]["variant"]
            number = int(inner["discriminant"]["value"]) if inner["discriminant"] else number + 1
            yield f"{name} variant {variant(inner['kind'])[0]}" + (f" = {number}" if can_cast else "")
            if inner["kind"] != "plain":
                yield from self.fields(name, one, inner["kind"])
            elif "non_exhaustive" not in one["attrs"]:
                yield f"{name} can be built"
        if not enum["has_stripped_variants"]:
            yield from closed(path, item, sorted(one["name"] for one in variants))

    def trait(self, path: str, trait: Json) -> Iterator[str]:
        yield f"{path} trait {self.text.generics(trait['generics'])}: {self.text.bounds(trait['bounds'])}"
        yield from [f"{path} is dyn-compatible"] if trait["is_dyn_compatible"] else []
        required = []
        for item in self.items(trait["items"]):
            yield from self.of(f"{path}::{item['name']}", item)
            kind, inner = variant(item["inner"])
            if not inner[{"function": "has_body", "assoc_const": "value", "assoc_type": "type"}[kind]]:
                required.append(item["name"])
        yield f"{path} has only these without a default: {', '.join(sorted(required))}"
        for item in self.items(trait["implementations"]):
            yield from self.trait_impl(path, item["inner"]["impl"])

    def impls(self, path: str, ids: list[int | None]) -> Iterator[str]:
        for impl in (item["inner"]["impl"] for item in self.items(ids)):
            if impl["trait"] is None:
                generics = self.text.generics(impl["generics"])
                context = f" in impl{generics} {self.text.type(impl['for'])}" if generics else ""
                for item in self.items(impl["items"]):
                    yield from (line + context for line in self.of(f"{path}::{item['name']}", item))
            else:
                yield from self.trait_impl(path, impl)

    def trait_impl(self, path: str, impl: Json) -> Iterator[str]:
        trait, target = self.text.path(impl["trait"]), self.text.type(impl["for"])
        if impl["blanket_impl"] or impl["is_negative"] or trait in UNSTABLE_TRAITS:
            return
        generics = self.text.generics(impl["generics"])
        line = f"{path} impl {generics} {trait}".replace("  ", " ") + ("" if target == path else f" for {target}")
        yield line
        for item in self.items(impl["items"]):
            if assigned := item["inner"].get("assoc_type"):
                yield f"{line} with {item['name']} = {self.text.type(assigned['type'])}"
