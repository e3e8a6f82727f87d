"""What is public stays as it is. To add to it, run `python -m tests.release.test_interface`."""

import dataclasses
import inspect
from pathlib import Path

import typer.main

import jaxform as jf
from jaxform._solve import AbstractSolution
from jaxform.cli._app import app
from jaxform.missions._registry import KINDS, schema_of
from jaxform.scenario import Table
from jaxform.scenario._annotations import alternatives, item_of

PINNED = Path(__file__).parents[1] / "data" / "public-interface.txt"


def call_shape(function):
    """Names, order, kinds and plain defaults."""

    def plain(parameter):
        simple = parameter.default is parameter.empty or isinstance(
            parameter.default, str | int | float | tuple | None
        )
        return parameter.replace(
            annotation=parameter.empty, default=parameter.default if simple else ...
        )

    parameters = inspect.signature(function).parameters.values()
    shown = [plain(p) for p in parameters if p.name != "self" and not p.name.startswith("_")]
    return str(inspect.Signature(shown)).replace("Ellipsis", "...")


def members(name, kind):
    own = [base for base in kind.__mro__ if base.__module__.startswith("jaxform")]
    names = {key for base in own for key in vars(base)}
    names |= (
        {field.name for field in dataclasses.fields(kind)}
        if dataclasses.is_dataclass(kind)
        else set()
    )
    for key in sorted(key for key in names if not key.startswith("_")):
        member = inspect.getattr_static(kind, key, None)
        method = getattr(member, "__func__", member)
        yield f"{name}.{key}{call_shape(method) if inspect.isfunction(method) else ''}"


def names_in(module, prefix):
    for key in sorted(module.__all__):
        value, name = getattr(module, key), f"{prefix}.{key}"
        if inspect.ismodule(value):
            yield from names_in(value, name)
        elif inspect.isclass(value):
            built = not (
                issubclass(value, Exception | tuple)
                or value is jf.RESULTS
                or inspect.isabstract(value)
            )
            yield name + (call_shape(value.__init__) if built else "")
            yield from members(name, value)
        else:
            yield name + call_shape(value)


def keys_in(table, prefix):
    for field in table.model_fields:
        yield f"{prefix}{next(iter(table.spellings(field)))}"
        options = list(alternatives(table.annotation(field)))
        for option in options + [
            x for o in options if item_of(o) for x in alternatives(item_of(o))
        ]:
            if inspect.isclass(option) and issubclass(option, Table):
                yield from keys_in(option, f"{prefix}{field}.")


def descendants(kind):
    return [x for child in kind.__subclasses__() for x in (child, *descendants(child))]


def interface():
    yield from names_in(jf, "jf")
    yield from (f"jf.RESULTS.{name}" for name in jf.RESULTS._name_to_item)
    for kind in sorted(descendants(AbstractSolution), key=lambda kind: kind.__name__):
        if kind.__module__.startswith("jaxform") and not kind.__name__.startswith("Abstract"):
            yield from members(kind.__name__, kind)
    for name, command in typer.main.get_command(app).commands.items():
        yield f"jaxform {name} {' '.join(parameter.opts[0] for parameter in command.params)}"
    for kind in sorted(KINDS):
        yield f"{kind}: {' '.join(dict.fromkeys(keys_in(schema_of(kind), '')))}"


def test_the_public_interface_is_the_pinned_one():
    assert list(interface()) == PINNED.read_text(encoding="utf-8").splitlines()


if __name__ == "__main__":
    jf.setup()
    PINNED.write_text("".join(f"{line}\n" for line in interface()), encoding="utf-8")
