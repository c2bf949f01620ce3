"""Labelled input from pandas or xarray, brought into one order of the variables and of the rows."""

import functools
import sys
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from padmm._data.warn import warn

Names = tuple[str, ...]

_ARRAY = np.ndarray
_MANY = 100  # labels, which are quicker to compare than to turn into text
_PLAIN = frozenset((float, int, bool, sp.csr_array, sp.csc_array, sp.csr_matrix, sp.csc_matrix))
# What the axes of an argument run over, from the last one back. Any further one has the members.
_COUNTED = {
    "P": ("variables", "variables"),
    "A": ("variables", "rows"),
    **dict.fromkeys(("q", "lb", "ub", "x0", "gradient"), ("variables",)),
    **dict.fromkeys(("b", "row_lb", "row_ub", "y0", "keep_feasible"), ("rows",)),
    "offset": (),
    "C": ("variables", "observations"),
    "d": ("observations",),
}


class _Axis(NamedTuple):
    """One labelled axis of an argument. `item` picks a row of a matrix that came as a list."""

    argument: str
    item: int | None
    number: int  # from the end: -1 is the last
    labels: Any  # a pandas Index
    text: Callable[[], Names]  # which takes microseconds for each date
    counting: bool  # the labels are 0, 1, 2, ...
    default: bool  # and nobody chose them

    @property
    def names(self) -> Names:
        return self.text()

    def __str__(self) -> str:
        part = self.argument if self.item is None else f"{self.argument}[{self.item}]"
        if self.argument in ("P", "A", "C") and self.item is None:
            return part + {-1: "'s columns", -2: "'s rows"}.get(self.number, "")
        return part


class Labels(NamedTuple):
    """The labels of a problem, in its own order, as text. None where it has none."""

    variables: Names | None = None
    rows: Names | None = None


def labelled(*values: Any) -> bool:
    """Whether `align` has anything to do. This is all that plain input pays."""
    if "pandas" in sys.modules:
        for value in values:
            if value is None or type(value) is _ARRAY or type(value) in _PLAIN:
                continue
            if any(_indexes(part) for _, part in _parts(value)):
                return True
    return False


def align(known: Labels, **arguments: Any) -> tuple[Labels, list[Any]]:
    """The problem's labels, and the arguments' values with their entries in that order.

    Where `known` has no labels, the first labelled argument sets the order.
    """
    return _aligned(known, _axes(arguments), arguments)


def align_stacked(**arguments: Any) -> dict[str, Any]:
    """The same for `solve_batch`, whose members may have labels too."""
    _, values = _aligned(Labels(), _axes(arguments, stacked=True), arguments)
    return dict(zip(arguments, values, strict=True))


def align_with_names(
    variable_names: Sequence[str] | None, row_names: Sequence[str] | None, **arguments: Any
) -> tuple[Labels, list[Any]]:
    """`align` for a new problem. Names that are the labels in some order set that order."""
    axes = _axes(arguments)
    known = Labels(_if_among(variable_names, axes["variables"]), _if_among(row_names, axes["rows"]))
    return _aligned(known, axes, arguments)


def _aligned(
    known: Labels, axes: dict[str, list[_Axis]], arguments: dict[str, Any]
) -> tuple[Labels, list[Any]]:
    values = {k: list(v) if isinstance(v, (list, tuple)) else v for k, v in arguments.items()}
    variables = _match("variables", known.variables, axes["variables"], values)
    rows = _match("rows", known.rows, axes["rows"], values)
    for kind, theirs in axes.items():
        if kind not in ("variables", "rows") and not _matched_without_text(theirs, values):
            _match(kind, None, theirs, values)
    return Labels(variables, rows), list(values.values())


def _if_among(names: Sequence[str] | None, axes: list[_Axis]) -> Names | None:
    text = () if names is None else tuple(map(str, names))
    return text if text and any(set(text) == set(axis.names) for axis in axes) else None


def _parts(value: Any) -> Iterable[tuple[int | None, Any]]:
    if isinstance(value, (list, tuple)):
        return ((k, part) for k, part in enumerate(value) if type(part) not in _PLAIN)
    return [(None, value)]


def _indexes(value: Any) -> list[Any]:
    pandas, xarray = sys.modules.get("pandas"), sys.modules.get("xarray")
    if pandas and isinstance(value, (pandas.Series, pandas.DataFrame)):
        return value.axes
    if xarray and isinstance(value, xarray.DataArray):
        return [value.get_index(dimension) for dimension in value.dims]
    return []


def _axis(argument: str, item: int | None, number: int, index: Any) -> _Axis:
    counting = index.dtype.kind in "iu" and np.array_equal(index, np.arange(len(index)))
    default = counting and isinstance(index, sys.modules["pandas"].RangeIndex)
    text = functools.cache(lambda: tuple(map(str, index.tolist())))
    return _Axis(argument, item, number, index, text, counting, default)


def _alike(one: Any, other: Any) -> bool:
    """Whether two indexes are as long, and their labels are equal where their text is."""
    kinds = [(len(i), i.nlevels, i.dtype.kind, str(getattr(i, "tz", ""))) for i in (one, other)]
    return kinds[0] == kinds[1]


def _equal(one: _Axis, other: _Axis) -> bool:
    return _alike(one.labels, other.labels) and one.labels.equals(other.labels)


def _axes(arguments: dict[str, Any], stacked: bool = False) -> dict[str, list[_Axis]]:
    """The labelled axes, by what they run over."""
    found: dict[str, list[_Axis]] = defaultdict(list)
    for name, value in arguments.items():
        for item, part in _parts(value):
            indexes = reversed(_indexes(part))
            axes = [_axis(name, item, -1 - k, index) for k, index in enumerate(indexes)]
            kinds = _COUNTED[name]
            if stacked:
                kinds += ("members", *(f"members' axis {-k}" for k in range(2, len(axes))))
            elif len(kinds) == 1:  # it may come as a single row or column
                axes.sort(key=lambda axis: (-len(axis.labels), axis.number))
            for kind, axis in zip(kinds, axes, strict=False):
                if len(axis.labels) > _MANY and found[kind] and _equal(found[kind][0], axis):
                    axis = axis._replace(text=found[kind][0].text)
                found[kind].append(axis)
    return found


def _matched_without_text(axes: list[_Axis], values: dict[str, Any]) -> bool:
    """`_match`, for labels that nobody keeps. False, with nothing changed, unless all is plain."""
    chosen = [axis for axis in axes if not axis.counting]
    if len(chosen) < len(axes) and any(_may_be_places(axis.labels) for axis in chosen):
        return False
    moves = []
    for axis in (axis for axis in chosen[1:] if not _equal(chosen[0], axis)):
        order, own = chosen[0].labels, axis.labels
        if not (_alike(order, own) and own.is_unique):
            return False
        moves.append((axis, places := own.get_indexer(order)))
        if places.min() < 0 or np.bincount(places).max() > 1:
            return False
    for axis, places in moves:
        _take(values, axis, places)
    return True


def _may_be_places(labels: Any) -> bool:
    return labels.dtype.kind in "iu" and len(labels) > 0 and labels.max() == len(labels) - 1


def _match(
    counted: str, known: Names | None, axes: list[_Axis], values: dict[str, Any]
) -> Names | None:
    """Reorder `values` along these axes, and return the labels that result."""
    chosen = [axis for axis in axes if not axis.default]
    if known is not None or not all(axis.counting for axis in chosen):
        chosen = [a for a in chosen if not a.counting or _is_shuffled(a.names, known, chosen)]
    if known is None and not chosen:
        return None
    owner, names = (str(chosen[0]), chosen[0].names) if known is None else ("the problem", known)
    names = tuple(names)  # a QP's names can be assigned to
    orders = {frozenset(names): names}
    faults = []
    for axis in chosen:
        if len(axis.names) != len(names) or axis.names == names:
            continue  # validation refuses it, or it is in order, even if a label repeats
        order = orders.setdefault(frozenset(axis.names), axis.names)
        if repeated := _repeated(axis.names):
            if known is not None or len({(a.argument, a.item) for a in chosen}) > 1:
                faults.append(f"{_listed(repeated)} more than once in {axis}")
            continue
        if order != axis.names:
            _reorder(values, axis, order)
        if order is not names:
            extra, missing = _without(axis.names, names), _without(names, axis.names)
            faults.append(f"{_listed(extra)} in {axis} but not in {owner}")
            faults += [f"{_listed(missing)} in {owner} but not in {axis}"] if missing else []
    for axis in axes:
        # Either side may be right: a shuffled table keeps its labels, and a new one counts afresh.
        if axis.default and axis.names != names and set(axis.names) == set(names):
            faults.append(f"0, 1, 2, ... by default in {axis}, but {_listed(names)} in {owner}")
    if faults:
        warn(
            f"Some labels of the {counted} do not match, so those entries are taken by position: "
            f"{'; '.join(faults)}. Make the labels agree, or drop them with .to_numpy()."
        )
    return names


def _is_shuffled(names: Names, known: Names | None, axes: list[_Axis]) -> bool:
    """Whether the same labels occur in another order."""
    others = [known or (), *(axis.names for axis in axes)]
    return any(other != names and set(other) == set(names) for other in others)


def _reorder(values: dict[str, Any], axis: _Axis, order: Names) -> None:
    place = {name: k for k, name in enumerate(axis.names)}
    _take(values, axis, [place[name] for name in order])


def _take(values: dict[str, Any], axis: _Axis, places: Any) -> None:
    holder: Any = values if axis.item is None else values[axis.argument]
    key = axis.argument if axis.item is None else axis.item
    holder[key] = np.asarray(holder[key]).take(places, axis.number)


def _repeated(names: Names) -> list[str]:
    return [name for name, count in Counter(names).items() if count > 1]


def _without(names: Names, others: Names) -> list[str]:
    dropped = set(others)
    return [name for name in names if name not in dropped]


def _listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - 5} more" if len(names) > 5 else ""
    return ", ".join(map(repr, names[:5])) + more
