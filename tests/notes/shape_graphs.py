"""Small random SHACL shapes, with equivalent spellings, looser versions, and data to validate.

A constraint is a tuple of its target class, its path, its parameter and that one's value.
"""

from itertools import count, groupby

TARGETS, PATHS = "AB", "pqr"
LADDERS = {  # each value is looser than those before it
    "minCount": ["3", "2", "1"],
    "maxCount": ["0", "1", "2"],
    "minInclusive": ["5", "2.5", "0"],
    "maxExclusive": ["1", "3", "7"],
    "maxLength": ["1", "2", "30"],
    "nodeKind": ["sh:IRI", "sh:IRIOrLiteral"],
    "in": ["(1)", "(1 2)", "(1 2 :a 'x')"],
    "class": [":A"],
    "datatype": ["xsd:integer"],
    "hasValue": ["1"],
    "or": [
        "([ sh:datatype xsd:integer ] [ sh:class :B ])",
        "([ sh:datatype xsd:integer ] [ sh:class :B ] [ sh:datatype xsd:string ])",
    ],
    "not": ["[ sh:nodeKind sh:Literal ]", "[ sh:datatype xsd:integer ]"],
}


def constraint(chance):
    name = chance.choice([*LADDERS])
    return chance.choice(TARGETS), chance.choice(PATHS), name, chance.choice(LADDERS[name])


def constraints(chance, size=5):
    return [*{one[:3]: one for one in (constraint(chance) for _ in range(size))}.values()]


def loosened(chance, old):
    *same, name, value = old[place := chance.randrange(len(old))]
    looser = LADDERS[name][LADDERS[name].index(value) + 1 :]
    new = [(*same, name, chance.choice(looser))] if looser and chance.random() < 0.7 else []
    return [*old[:place], *new, *old[place + 1 :]]


def text(given, chance=None):
    """With `chance`, it chooses among equivalent forms at random."""
    numbers, lines = count(), [f":{t}Shape a sh:NodeShape ; sh:targetClass :{t} ." for t in TARGETS]

    def either(*forms):
        return chance.choice(forms) if chance else forms[0]

    def shape(said):
        if either(True, True, False):
            return f"[ {said} ]"
        lines.append(f"{(name := f':s{next(numbers)}')} {said} .")
        return name

    for (target, path), same in groupby(sorted(given), lambda one: one[:2]):
        said = []
        for *_, name, value in same:
            own, is_nested = f"sh:{name} {value}", either(False, False, True)
            of_values = name in ("minCount", "maxCount", "hasValue")
            said.append(f"sh:node {shape(own)}" if is_nested and not of_values else own)
        for group in either([said], [[one] for one in said]):
            more = either("", "; sh:severity sh:Violation", "; sh:name 'a name'; sh:order 1")
            inner = f"sh:property {shape(f'sh:path :{path} ; ' + ' ; '.join(group) + more)}"
            form = either("{}", "{}", "sh:and ([ {} ])", "sh:node [ {} ]")
            lines.append(f":{target}Shape {form.format(inner)} .")
    return "\n".join(lines)


def data(chance, size=60):
    values = ["1", "2", "4", "6", "-1", "'x'", "'long text'", ":a", ":n0", ":n1", "[]"]
    lines = [f":n{number} a :{TARGETS[number % 2]} ." for number in range(size)]
    for number in range(size):
        for path in PATHS:
            chosen = chance.sample(values, chance.choice([0, 1, 1, 1, 2, 3]))
            lines += [f":n{number} :{path} {value} ." for value in chosen]
    return "\n".join(lines)
