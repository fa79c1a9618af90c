"""Give each group its own column for every name that a study declares."""

from collections.abc import Callable, Iterator
from itertools import product
from typing import Any

from epifit.errors import InputError
from epifit.formulas.expressions import Expression, Node, renamed
from epifit.messages import tr
from epifit.models.groups import GroupedModel, Groups
from epifit.parameters.declared import Declarations
from epifit.study.schema import ParameterTable

# Declares one value: the declarations, its name, its bare name and the study's words for it.
Enter = Callable[[Declarations, str, str, Any], None]


def is_by_group(value: Any) -> bool:
    return isinstance(value, dict) or (isinstance(value, ParameterTable) and bool(value.each))


def by_group(plain: Declarations, model: GroupedModel, own: dict[str, Any], enter: Enter) -> Declarations:
    """`plain` holds a stand-in for each of the `own` values, which differ by group.

    One value for all is each group's, unless it is a number of people: then the groups share it by their size.
    """
    groups, initials = model.groups, set(model.base.initial_names.values())
    is_default = plain.values("N") == [model.defaults["N"]]
    if not is_default and not abs(sum(plain.values("N")) / groups.population.sum() - 1) < 1e-3:
        raise InputError(tr("parameter.n_from_groups", total=groups.population.sum()))
    found, differing = Declarations(inputs=plain.inputs, unused=plain.unused), {"N", *own}
    parts: dict[str, list[str]] = {}
    for name in plain.names:
        formula, members = plain.formulas.get(name), groups.each(name)
        behind = plain.behind(name) - {name}
        if name in own:
            parts[name], found.split[name] = [], members
            for label, value in _values(name, own[name], groups):
                enter(found, part := f"{name}[{label}]", name, value)
                parts[name].append(part)
                found.formulas |= {one: Expression(part, part) for one in groups.each(part) if one != part}
            continue
        if name in plain.fixed:
            found.fixed[name] = plain.fixed[name]
        elif name in plain.unknowns:
            found.unknowns[name] = plain.unknowns[name]
        elif formula and behind.isdisjoint(own):
            found.formulas[name] = formula
        elif formula:
            parts[name], found.split[name] = list(members), members
        portions = model.portions(name)
        if "." in name and name in found.names:
            continue
        if name == "N":
            found.fixed |= dict(zip(members, groups.population.tolist(), strict=True))
            found.followers[name] = dict(zip(members, groups.shares.tolist(), strict=True))
        elif formula and (behind & (differing | initials) or portions.min() == 1):
            found.followers[name] = dict(zip(members, portions.tolist(), strict=True))
            for member, label in zip(members, groups.labels, strict=True):
                names: dict[str, Node] = {other: f"{other}[{label}]" for other in formula.names}
                found.formulas[member] = Expression(formula.text, renamed(formula.tree, names))
        else:
            trees = [name if share == 1 else ("*", name, share) for share in portions.tolist()]
            found.formulas |= {member: Expression(name, tree) for member, tree in zip(members, trees, strict=True)}
        if name in initials and plain.fixed.get(name) == 0:
            for member in members:
                del found.formulas[member]
                found.fixed[member] = 0.0
            found.followers[name] = dict(zip(members, portions.tolist(), strict=True))
    for name in own.keys() & set(plain.names):
        found.followers[name] = dict(zip(groups.each(name), model.portions(name).tolist(), strict=True))
    found.given = [part for name in plain.given for part in parts.get(name, [name]) if name != "contacts"]
    return found


def _values(name: str, value: Any, groups: Groups) -> Iterator[tuple[str, Any]]:
    """Each label, with what the study says of it."""
    if isinstance(value, ParameterTable):
        for cell in product(*[names for key, names in groups.names.items() if key in (value.each or ())]):
            yield ", ".join(cell), value.model_copy(update={"each": None})
        return
    ((key, items),) = value.items()
    others = next((names for other, names in groups.names.items() if other != key), [])
    if len(items) != len(groups.names[key]) or any(isinstance(row, list) and len(row) != len(others) for row in items):
        raise InputError(
            tr("parameter.values_for_groups", name=name, count=len(items), groups=len(groups.names[key]), grouping=key)
        )
    for label, item in zip(groups.names[key], items, strict=True):
        if isinstance(item, list):
            for other, one in zip(others, item, strict=True):
                yield groups.labels[groups.select(f"[{label}, {other}]")[0]], one
        else:
            yield label, item
