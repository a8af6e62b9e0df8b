"""Views, and keeping them valid as what they name changes."""

import graphlib

from msgspec.structs import replace

from truespan.errors import FailedPrecondition, InvalidArgument, NotFound
from truespan.schema import limits
from truespan.schema.model import Schema, View
from truespan.sql.ddl import names
from truespan.sql.parse.syntax import ddl as syntax
from truespan.sql.resolve.views import resolve_view


def create(schema: Schema, create: syntax.CreateView) -> Schema:
    old = schema.find_view(create.name) if create.or_replace else None
    name = old.name if old else names.claim(schema, "View", create.name)
    if not old and len(schema.views) >= limits.MAX_VIEWS:
        raise FailedPrecondition(f"Too many views: the limit is {limits.MAX_VIEWS}.")
    try:
        view = _described(schema, View(name, create.query, (), security=create.security))
    except InvalidArgument as error:
        raise InvalidArgument(f"Error parsing the definition of view `{name}`: {error}") from None
    views = {each.name: each for each in schema.views} | {name: view}
    return replace(schema, views=_in_order(views, name))


def drop(schema: Schema, name: str) -> Schema:
    if not (view := schema.find_view(name)):
        raise NotFound(f"View not found: {name}")
    return replace(schema, views=tuple(each for each in schema.views if each is not view))


def check_dependents(before: Schema, after: Schema) -> None:
    """A view must still resolve, and to the same types, if anything that it names has changed."""
    if not after.views:
        return
    changed = {
        name
        for table in before.tables
        if after.tables_by_id.get(table.id) is not table
        for name in table.claimed_names
    }
    kept = {view.name: view for view in after.views}
    changed.update(view.name.lower() for view in before.views if kept.get(view.name) is not view)
    for view in after.views:
        if not (touched := [name for name in view.uses if name.lower() in changed]):
            continue
        changed.add(view.name.lower())
        try:
            is_same = _described(after, view).columns == view.columns
            problem = None if is_same else "the types of its columns would change"
        except InvalidArgument as error:
            problem = str(error)
        if problem:
            raise FailedPrecondition(
                f"Cannot drop or alter `{touched[0]}` in this way, because of the dependent view "
                f"`{view.name}`: {problem}"
            )


def _described(schema: Schema, view: View) -> View:
    columns, uses = resolve_view(schema, view.text)
    return replace(view, columns=tuple(columns), uses=tuple(uses))


def _in_order(views: dict[str, View], changed: str) -> tuple[View, ...]:
    """Each after those that it uses."""
    used = {name: [each for each in view.uses if each in views] for name, view in views.items()}
    depths: dict[str, int] = {}
    try:
        for name in graphlib.TopologicalSorter(used).static_order():
            depths[name] = 1 + max((depths[each] for each in used[name]), default=0)
    except graphlib.CycleError:
        raise FailedPrecondition(f"View `{changed}` would depend on itself.") from None
    if max(depths.values()) > limits.MAX_VIEW_DEPTH:
        raise FailedPrecondition(f"Views can be nested at most {limits.MAX_VIEW_DEPTH} deep.")
    return tuple(sorted(views.values(), key=lambda view: depths[view.name]))
