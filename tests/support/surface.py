"""The public surface of the package, as data.

To hold what a new release adds, run this file on that release, from the project's folder:

    python tests/support/surface.py > tests/data/surface.json
"""

import dataclasses
import functools
import importlib
import inspect
import json
import pkgutil

import natloco_jax as nl

RESULTS = {
    *("Gait", "Family", "Families", "Census", "Backbone", "Certificate", "Check", "Stability"),
    *("Verification", "DrivenGait", "DrivenGaits", "SolvedDrive", "SolvedGait", "Sensitivities"),
    *("Diagram", "Branch", "Event", "Atlas", "Optimum", "Page", "AtlasStudy", "OptimisationStudy"),
    *("Suggestion", "Stroke", "Control", "Fit", "Walks", "Walk"),
    *("Trajectory", "LinearModes", "CycleSolution", "Continuation", "Support", "Supports"),
    *("ScalarSupport", "SupportCarrier", "ExchangeReturns", "Mobility", "ModalIdentity"),
    *("Observables", "Coefficients", "Candidate"),
}
"""Classes that the package hands to its user. Their constructors are not public."""

_PROTOCOLS = ("__bool__", "__call__", "__contains__", "__getitem__", "__iter__", "__len__")


def _is_ours(item):
    return getattr(item, "__module__", "").startswith("natloco_jax")


@functools.cache
def public_objects():
    """Each exported function and class by its dotted name, and each other result class."""
    found = {}
    for module in (nl, nl.mechanics, nl.gaits, nl.plots):
        named = {f"{module.__name__}.{name}": getattr(module, name) for name in module.__all__}
        found |= {name: item for name, item in named.items() if callable(item)}
    unexported = RESULTS - {name.rpartition(".")[2] for name in found}
    for entry in pkgutil.walk_packages(nl.__path__, "natloco_jax."):
        if not entry.name.endswith("__main__"):
            for name, item in vars(importlib.import_module(entry.name)).items():
                if name in unexported and inspect.isclass(item) and item.__module__ == entry.name:
                    found.setdefault(name, item)
    assert unexported <= found.keys(), f"no class {unexported - found.keys()}"
    return dict(sorted(found.items()))


def members(kind):
    """The public members of a class: a method's function, or None for an attribute."""
    found = {}
    for base in filter(_is_ours, reversed(kind.__mro__)):
        found |= dict.fromkeys(inspect.get_annotations(base))
        for name, item in vars(base).items():
            is_method = callable(getattr(item, "__func__", item)) and not inspect.isclass(item)
            found[name] = getattr(kind, name) if is_method else None
    if dataclasses.is_dataclass(kind):
        found |= dict.fromkeys(field.name for field in dataclasses.fields(kind))
    return {n: found[n] for n in sorted(found) if not n.startswith("_") or n in _PROTOCOLS}


def is_constructed(kind):
    """Whether users call this class themselves."""
    return not (kind.__name__ in RESULTS or issubclass(kind, Exception) or inspect.isabstract(kind))


def parameters(function):
    """Those that a caller gives."""
    return [p for p in inspect.signature(function).parameters.values() if p.name != "self"]


def _default(value):
    if value is inspect.Parameter.empty:
        return "required"
    return value.__name__ if inspect.isfunction(value) else repr(value)


def _signature(function):
    return [f"{p.name} {p.kind.name.lower()} {_default(p.default)}" for p in parameters(function)]


def _commands():
    from natloco_jax import cli

    app = cli._app(cli.COMMANDS)
    for command in cli.COMMANDS:
        arguments = app[command].assemble_argument_collection(
            default_parameter=app.default_parameter
        )
        yield (
            f"natloco {command}",
            [
                f"{name} {a.field_info.kind.name.lower()} {_default(a.field_info.default)}"
                for a in arguments
                for name in a.names
            ],
        )


def surface():
    """For each public name, its parameters in order as "name kind default", or None."""
    found = dict(_commands())
    for name, item in public_objects().items():
        if not inspect.isclass(item):
            found[name] = _signature(item)
            continue
        found[name] = _signature(item) if is_constructed(item) else None
        for member, method in members(item).items():
            named = method and member not in _PROTOCOLS
            found[f"{name}.{member}"] = _signature(method) if named else None
    return found


if __name__ == "__main__":
    lines = (f"{json.dumps(name)}: {json.dumps(entry)}" for name, entry in surface().items())
    print("{\n" + ",\n".join(lines) + "\n}")
