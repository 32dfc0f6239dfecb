"""Small random ontologies, each of which can be spelt in several equivalent ways.

An axiom is a pair of class expressions, the first below the second, or one of the tuples that
`Speller.axiom` takes. Expressions are names or tuples.
"""

CLASSES, PROPERTIES = "ABCDEF", "pqr"
TOP = "owl:Thing"


def expression(chance, depth=2):
    if not depth or chance.random() < 0.35:
        return chance.choice(CLASSES)
    kind = chance.choice(["and", "or", "some", "some", "only", "max", "min", "exactly"])
    if kind in ("and", "or"):
        return kind, expression(chance, depth - 1), expression(chance, depth - 1)
    number = {"some": 1, "only": 0}.get(kind) if kind in ("some", "only") else chance.randint(1, 3)
    return kind, chance.choice(PROPERTIES), expression(chance, depth - 1), number


def axiom(chance):
    kind = chance.choice(["parent"] * 3 + ["sub"] * 3 + [*OTHER_KINDS])
    if kind == "parent":
        return "sub", *sorted(chance.sample(CLASSES, 2), reverse=True)
    if kind in ("sub", "same"):
        return kind, chance.choice(CLASSES), expression(chance)
    if kind in ("domain", "range"):
        return kind, chance.choice(PROPERTIES), expression(chance, 1)
    if kind == "disjoint":
        return kind, *chance.sample(CLASSES, chance.choice([2, 2, 3]))
    return kind, *chance.sample(PROPERTIES, 1 if kind == "functional" else 2)


OTHER_KINDS = ("same", "domain", "range", "disjoint", "functional", "subproperty", "inverse")


def ontology(chance, size=6):
    return [axiom(chance) for _ in range(size)]


def weaker(chance, one, parents):
    """An expression that has at least the members of `one`."""
    if isinstance(one, str):
        return chance.choice([*parents.get(one, ()), ("or", one, chance.choice(CLASSES))])
    kind, first, second, *number = one
    if kind == "and":
        return chance.choice([first, second, (kind, weaker(chance, first, parents), second)])
    if kind == "or":
        return kind, weaker(chance, first, parents), second
    if kind in ("max", "exactly"):
        return "max", first, second, number[0] + (kind == "max")
    if kind == "min" and number[0] > 1:
        return kind, first, second, number[0] - 1
    return kind, first, weaker(chance, second, parents), *number


def loosened(chance, axioms):
    """With one constraint dropped or weakened, and the named hierarchy as it was."""
    parents = {}
    for kind, *rest in axioms:
        if kind == "sub" and isinstance(rest[1], str):
            parents.setdefault(rest[0], []).append(rest[1])

    def is_constraint(one):
        is_plain = one[0] == "sub" and (isinstance(one[2], str) or one[2][0] == "and")
        return not is_plain and one[0] not in ("same", "subproperty", "inverse")

    if not (places := [n for n, one in enumerate(axioms) if is_constraint(one)]):
        return None
    kind, *rest = axioms[place := chance.choice(places)]
    can_weaken = kind in ("sub", "domain", "range") and chance.random() < 0.7
    new = [(kind, rest[0], weaker(chance, rest[1], parents))] if can_weaken else []
    return [*axioms[:place], *new, *axioms[place + 1 :]]


def inclusions(one):
    """What an axiom says, as pairs of class expressions. `Z` is a class that nothing mentions."""
    kind, first, *rest = one
    match kind:
        case "sub" | "same":
            return [(first, rest[0]), *[(rest[0], first)] * (kind == "same")]
        case "domain":
            return [(("some", first, TOP, 1), rest[0])]
        case "range":
            return [(TOP, ("only", first, rest[0], 0))]
        case "functional":
            return [(TOP, ("max", first, TOP, 1))]
        case "subproperty":
            return [(("some", first, "Z", 1), ("some", rest[0], "Z", 1))]
        case "inverse":
            pairs = (first, rest[0]), (rest[0], first)
            return [("Z", ("only", a, ("some", b, "Z", 1), 0)) for a, b in pairs]
    names = [first, *rest]
    return [(a, ("not", b)) for n, a in enumerate(names) for b in names[n + 1 :]]


class Speller:
    """Writes Turtle. With `chance`, it chooses among equivalent forms at random."""

    def __init__(self, chance=None, suffix=""):
        self.chance, self.suffix = chance, suffix

    def text(self, axioms):
        declared = [f"{self.name(one)} a owl:Class ." for one in CLASSES + "Z"]
        declared += [f"{self.name(one)} a owl:ObjectProperty ." for one in PROPERTIES]
        return "\n".join([*declared, *map(self.axiom, axioms)])

    def name(self, name):
        return name if name == TOP else f":{name}{self.suffix}"

    def either(self, *forms):
        return self.chance.choice(forms) if self.chance else forms[0]

    def axiom(self, one):
        kind, first, *rest = one
        own, others = self.name(first), [*map(self.expression, rest)]
        match kind:
            case "sub" if rest[0][0] == "and" and self.either(False, True):
                return " ".join(self.axiom(("sub", first, part)) for part in rest[0][1:])
            case "sub":
                return f"{own} rdfs:subClassOf {others[0]} ."
            case "same":
                again = self.expression(rest[0])
                both_ways = f"{own} rdfs:subClassOf {others[0]} . {again} rdfs:subClassOf {own} ."
                flipped = f"{others[0]} owl:equivalentClass {own} ."
                return self.either(f"{own} owl:equivalentClass {others[0]} .", flipped, both_ways)
            case "domain" | "range" if rest[0][0] == "and" and self.either(False, True):
                return " ".join(self.axiom((kind, first, part)) for part in rest[0][1:])
            case "domain" | "range":
                return f"{own} rdfs:{kind} {others[0]} ."
            case "functional":
                return f"{own} a owl:FunctionalProperty ."
            case "subproperty":
                return f"{own} rdfs:subPropertyOf {others[0]} ."
            case "inverse":
                a, b = self.either((own, others[0]), (others[0], own))
                return f"{a} owl:inverseOf {b} ."
        names = self.either([own, *others], [*others, own])
        pairs = [(a, b) for n, a in enumerate(names) for b in names[n + 1 :]]
        return self.either(
            " ".join(f"{a} owl:disjointWith {b} ." for a, b in pairs),
            f"[] a owl:AllDisjointClasses ; owl:members ({' '.join(names)}) .",
            " ".join(f"{a} rdfs:subClassOf [ owl:complementOf {b} ] ." for a, b in pairs),
        )

    def expression(self, one):
        if isinstance(one, str):
            return self.name(one)
        kind, first, *rest = one
        if kind == "not":
            return f"[ a owl:Class ; owl:complementOf {self.expression(first)} ]"
        if kind in ("and", "or"):
            parts = " ".join(map(self.expression, self.either((first, *rest), (*rest, first))))
            return (
                f"[ a owl:Class ; owl:{'unionOf' if kind == 'or' else 'intersectionOf'} ({parts}) ]"
            )
        filler, number = rest
        if kind == "exactly" and self.either(False, True):
            return self.expression(("and", ("min", first, *rest), ("max", first, *rest)))
        if kind in ("some", "only") and self.either(False, False, True):
            other = (
                ("min", first, filler, 1) if kind == "some" else ("max", first, ("not", filler), 0)
            )
            return self.expression(other)
        value = self.expression(filler)
        count = self.either(f'"{number}"^^xsd:nonNegativeInteger', number)
        said = {"some": f"someValuesFrom {value}", "only": f"allValuesFrom {value}"}.get(kind)
        bound = "qualified" if kind == "exactly" else f"{kind}Qualified"
        said = said or f"{bound}Cardinality {count} ; owl:onClass {value}"
        return f"[ a owl:Restriction ; owl:onProperty {self.name(first)} ; owl:{said} ]"
