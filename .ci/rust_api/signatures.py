"""Writes types and signatures as text that is the same wherever the items are defined."""

from exports import Crate, Definition, Json, variant


def listed(opening: str, parts: list[str], closing: str = "") -> str:
    return f"{opening}{', '.join(parts)}{closing}" if parts else ""


class Signatures:
    def __init__(self, crate: Crate, names: dict[Definition | None, str]) -> None:
        self.crate = crate
        self.names = names

    def name(self, path: Json) -> str:
        """A public path; or for an item that has none in the workspace, its crate and its name."""
        definition = self.crate.definition(path["id"])
        if definition is None:
            return str(path["path"].split("::")[-1])
        if definition in self.names:
            return self.names[definition]
        _, crate, *modules, name = definition
        if crate not in ("core", "alloc", "std"):
            return f"{crate}::{name}"
        # The standard library has several of each of these.
        is_ambiguous = name in ("Error", "Result", "Write", "Iter", "IntoIter") and modules[0] != "result"
        return f"{modules[0]}::{name}" if is_ambiguous else name

    def path(self, path: Json) -> str:
        return self.name(path) + self.arguments(path["args"])

    def arguments(self, arguments: Json) -> str:
        if arguments is None:
            return ""
        kind, inner = variant(arguments)
        if kind == "parenthesized":
            return self.call(inner["inputs"], inner["output"])
        parts = [self.term(argument) for argument in inner["args"]]
        for constraint in inner["constraints"]:
            kind, value = variant(constraint["binding"])
            bound = f" = {self.term(value)}" if kind == "equality" else f": {self.bounds(value)}"
            parts.append(constraint["name"] + bound)
        return listed("<", parts, ">")

    def term(self, term: Json) -> str:
        kind, inner = variant(term)
        return self.type(inner) if kind == "type" else str(inner if kind == "lifetime" else inner["expr"])

    def call(self, inputs: list[Json], output: Json) -> str:
        return f"({', '.join(map(self.type, inputs))})" + (f" -> {self.type(output)}" if output else "")

    def bound(self, bound: Json) -> str:
        kind, inner = variant(bound)
        if kind == "trait_bound":
            return ("?" if inner["modifier"] == "maybe" else "") + self.path(inner["trait"])
        return str(inner) if kind == "outlives" else f"use<{', '.join(variant(one)[1] for one in inner)}>"

    def bounds(self, bounds: list[Json]) -> str:
        return " + ".join(sorted(map(self.bound, bounds)))

    def type(self, type: Json) -> str:
        kind, inner = variant(type)
        match kind:
            case "resolved_path":
                return self.path(inner)
            case "generic" | "primitive":
                return str(inner)
            case "tuple":
                return f"({', '.join(map(self.type, inner))}{',' if len(inner) == 1 else ''})"
            case "slice":
                return f"[{self.type(inner)}]"
            case "array":
                return f"[{self.type(inner['type'])}; {inner['len']}]"
            case "borrowed_ref":
                lifetime = f"{inner['lifetime']} " if inner["lifetime"] else ""
                return f"&{lifetime}{'mut ' if inner['is_mutable'] else ''}{self.type(inner['type'])}"
            case "impl_trait":
                return f"impl {self.bounds(inner)}"
            case "dyn_trait":
                traits = sorted(self.path(one["trait"]) for one in inner["traits"])
                return "dyn " + " + ".join(traits + ([inner["lifetime"]] if inner["lifetime"] else []))
            case "function_pointer":
                return "fn" + self.call([type for _, type in inner["sig"]["inputs"]], inner["sig"]["output"])
            case "qualified_path":
                trait = f" as {self.path(inner['trait'])}" if inner["trait"] else ""
                return f"<{self.type(inner['self_type'])}{trait}>::{inner['name']}{self.arguments(inner['args'])}"
        raise ValueError(f"a type of an unknown kind: {type}")

    def generics(self, generics: Json) -> str:
        """The parameters, and then their bounds, whether those were written beside them or after `where`."""
        names, rules = [], []
        for parameter in generics["params"]:
            name, (kind, inner) = parameter["name"], variant(parameter["kind"])
            if kind == "lifetime":
                names.append(name)
                rules += [f"{name}: {other}" for other in inner["outlives"]]
            elif kind == "const":
                names.append(f"const {name}: {self.type(inner['type'])}")
            elif not inner["is_synthetic"]:
                names.append(name + (f" = {self.type(inner['default'])}" if inner["default"] else ""))
                rules += [f"{name}: {self.bound(bound)}" for bound in inner["bounds"]]
        for kind, inner in map(variant, generics["where_predicates"]):
            if kind == "bound_predicate":
                rules += [f"{self.type(inner['type'])}: {self.bound(bound)}" for bound in inner["bounds"]]
            else:
                rules += [f"{inner['lifetime']}: {other}" for other in inner["outlives"]]
        return listed("<", names, listed(" where ", sorted(rules)) + ">") or listed("where ", sorted(rules))

    def function(self, function: Json) -> str:
        """Without the names of its parameters, on which no caller relies."""
        header, inputs = function["header"], function["sig"]["inputs"]
        words = [word for word in ("async", "unsafe") if header[f"is_{word}"]]
        words += ["method"] if inputs and inputs[0][0] == "self" else []
        call = self.call([type for _, type in inputs], function["sig"]["output"])
        return " ".join([*words, self.generics(function["generics"]) + call])
