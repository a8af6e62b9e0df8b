"""Random expressions, made from the catalog's own signatures so that no function is missed."""

import re

from tests.differential import samples
from truespan.schema import types
from truespan.schema.types import Kind, Type, array_of
from truespan.sql.functions.catalog import FUNCTIONS
from truespan.sql.functions.signatures import ANY, ARRAY, Fixed, Word
from truespan.sql.functions.times import STEPPED

UNSHARED = {
    **dict.fromkeys(("GENERATE_UUID", "NEW_UUID"), "they are random"),
    "BIT_REVERSE": "it is Spanner's own",
    **dict.fromkeys(
        (
            *("FROM_BASE32", "TO_BASE32", "NET.PUBLIC_SUFFIX", "NET.REG_DOMAIN", "ZSTD_COMPRESS"),
            *("ZSTD_DECOMPRESS_TO_BYTES", "ZSTD_DECOMPRESS_TO_STRING"),
        ),
        "the evaluator is built without them",
    ),
}
SHARED = sorted(FUNCTIONS.keys() - UNSHARED.keys())

INEXACT = re.compile(r"A?(SIN|COS|TAN)[H2]?|EXP|LN|LOG(10)?|POW(ER)?|\w+_DISTANCE|DOT_PRODUCT")
"""Two C libraries may differ in the last digits of these, so nothing is computed from them."""

_SPELLINGS = {
    "$BETWEEN": "{} BETWEEN {} AND {}",
    "$IN UNNEST": "{} IN UNNEST({})",
    "$IS NULL": "{} IS NULL",
    "$IS UNKNOWN": "{} IS UNKNOWN",
    "$[]": "{}[{}]",
    "$INTERVAL": "INTERVAL {} {}",
    **{
        f"${name}": f"{{}}[{name}({{}})]"
        for name in ("OFFSET", "ORDINAL", "SAFE_OFFSET", "SAFE_ORDINAL")
    },
}
_PRODUCERS = {}
for _name in SHARED:
    for _signature in FUNCTIONS[_name] * (not INEXACT.fullmatch(_name) and _name != "ERROR"):
        _PRODUCERS.setdefault(_signature.result, []).append((_name, _signature))


def spell(name, arguments):
    if name in STEPPED and len(arguments) == STEPPED[name] + 2:
        arguments = [*arguments[:-2], "INTERVAL {} {}".format(*arguments[-2:])]
    if not name.startswith("$"):
        return f"{name}({', '.join(arguments)})"
    first, *rest = arguments
    if name.startswith("$EXTRACT"):
        part = "DATE" if name.endswith("DATE") else rest.pop(0)
        return f"EXTRACT({part} FROM {' AT TIME ZONE '.join([first, *rest])})"
    if name == "$IN":
        return f"({first} IN ({', '.join(rest)}))"
    if name in _SPELLINGS:
        return f"({_SPELLINGS[name].format(*arguments)})"
    if rest or name in ("$||", "$AND", "$OR"):
        return "(" + f" {name[1:]} ".join([first, *(rest or [first])]) + ")"
    return f"({name[1:]} {first})"


class Expressions:
    """Makes one statement's worth. `parameters` then holds the literal behind each parameter."""

    def __init__(self, random):
        self.random = random
        self.parameters = {}

    def call(self, name, depth, signature=None, shared=None, is_wild=False):
        """A wild call has arguments of any type, so that it is often refused."""
        random = self.random
        signature = signature or random.choice(FUNCTIONS[name])
        needs_element = ARRAY in (*signature.arguments, signature.result)
        shared = shared or random.choice(samples.TYPES)
        shared = shared.scalar if needs_element else shared
        counts = [n for n in range(len(signature.arguments) + 3) if signature.slots(n) is not None]
        arguments = [
            self._argument(name, position, slot, shared, depth, is_wild)
            for position, slot in enumerate(signature.slots(random.choice(counts)))
        ]
        if name in ("PARSE_DATE", "PARSE_TIMESTAMP"):
            arguments[:2] = random.choice(samples.parse_cases(name))
        if name == "FORMAT":
            pattern = random.choice(samples.formats(shared))
            arguments = [random.choice([pattern, f"CONCAT({pattern})"]), self.of(shared, depth)]
        for option in signature.options:
            if random.random() < 0.4:
                slot = Fixed(option.type)
                value = self._argument(name, option.name, slot, shared, depth, is_wild=False)
                is_named = option.name != "max_depth"
                arguments.append(f"{option.name} => {value}" if is_named else value)
        is_safe = random.random() < 0.05 and not name.startswith("$")
        return "SAFE." * is_safe + spell(name, arguments)

    def _argument(self, name, position, slot, shared, depth, is_wild):
        random = self.random
        if isinstance(slot, Word):
            return random.choice(slot.choices)
        if is_wild and not isinstance(slot, Fixed) and random.random() < 0.6:
            return self.of(self._confusable(), 0)
        type_ = {ANY: shared, ARRAY: array_of(shared)}.get(slot) or getattr(slot, "type", slot)
        if not isinstance(type_, Type):
            return self.of(random.choice(samples.TYPES), depth)
        if texts := samples.texts_for(name, position, type_):
            return random.choice(texts) if random.random() < 0.97 else f"CAST(NULL AS {type_})"
        return self.literal(type_) if isinstance(slot, Fixed) else self.of(type_, depth)

    def _confusable(self):
        numbers = [types.INT64, types.FLOAT32, types.FLOAT64, types.NUMERIC]
        return self.random.choice(numbers * 5 + samples.TYPES)

    def of(self, type_, depth):
        random = self.random
        if depth and random.random() < 0.7:
            return self._compound(type_, depth - 1)
        literal = self.literal(type_)
        if random.random() < 0.2:
            name = f"p{len(self.parameters)}"
            self.parameters[name] = literal
            return f"@{name}"
        return literal if random.random() < 0.7 else f"COALESCE({literal})"

    def literal(self, type_):
        random = self.random
        if random.random() < 0.06:
            return f"CAST(NULL AS {type_})"
        if type_.element:
            elements = [
                self.literal(type_.element) for _ in range(random.choice((0, 1, 2, 2, 3, 4)))
            ]
            return f"{type_}[{', '.join(elements)}]"
        if type_.kind is Kind.STRUCT:
            return f"{type_}({', '.join(self.literal(field) for _, field in type_.fields)})"
        return random.choice(samples.VALUES[type_])

    def _compound(self, type_, depth):
        random = self.random
        if type_ in _PRODUCERS and random.random() < 0.7:
            name, signature = random.choice(_PRODUCERS[type_])
            return self.call(name, depth, signature)
        if random.random() < 0.5:
            return self.form(type_, depth)
        name, signature = random.choice(_PRODUCERS[ARRAY if type_.element else ANY])
        return self.call(name, depth, signature, type_.scalar)

    def form(self, type_, depth):
        """One of the constructs that the catalog does not list."""
        random, other = self.random, self.random.choice(samples.SCALARS)
        if type_.element:
            templates = [
                "ARRAY_FILTER({t}, (e, i) -> i != {i} OR e IS NULL)",
                "ARRAY_TRANSFORM({a}, e -> IF(e IS NULL, {e}, {e}))",
                "[{e}, {e}, NULL]",
            ]
        else:
            templates = [
                "ARRAY_TRANSFORM([{t}, {t}], (e, i) -> STRUCT(e AS v, i))[SAFE_OFFSET({i})].v"
            ]
        templates += [
            "CASE WHEN {b} THEN {t} WHEN {b} IS NOT TRUE THEN {t} END",
            "CASE {o} WHEN {o} THEN {t} ELSE {t} END",
            "WITH(v AS {t}, w AS {b}, IF(w IS FALSE, NULL, v))",
            "STRUCT({o}, {t} AS f).F",
            "IF(ARRAY_INCLUDES({a}, e -> e IS NOT NULL), {t}, ERROR('none'))",
        ]
        wanted = {"t": type_, "e": type_.scalar, "o": other, "a": array_of(other)}
        wanted |= {"b": types.BOOL, "i": types.INT64}
        return re.sub(
            r"\{(\w)\}", lambda hole: self.of(wanted[hole[1]], depth), random.choice(templates)
        )

    def mixture(self):
        """Values of several types where one type is wanted."""
        template = self.random.choice(
            [
                *("[{}, {}, {}]", "COALESCE({}, {})", "({} = {})", "({} < {})", "({} IN ({}, {}))"),
                *("[({}, 1), ({}, NULL)]", "(({}, {}) != ({}, {}))", "CASE {} WHEN {} THEN 1 END"),
                *("(({}, {}) IN (({}, {}), ({}, NULL)))", "({} BETWEEN {} AND {})"),
            ]
        )
        return re.sub(r"\{\}", lambda _: self.of(self._confusable(), 0), template)
