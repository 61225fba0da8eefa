"""Which of an event's changes would leave a participant's blocks in a broken family or group.

Only the book as the whole event leaves it counts, so an event may list children and parents in any
order. Only the participant's own blocks are looked at, so no refusal tells of another's.
"""

from collections import Counter
from collections.abc import Iterator, Mapping

from clearing.day.admission import check_ancestors
from schemas import Block, InputError
from schemas.book import AnyOrder
from schemas.day import FAMILY_DEPTH_MAX, GROUP_SIZE_MAX


def family_faults(
    book: Mapping[str, AnyOrder], changes: Mapping[str, AnyOrder | None]
) -> dict[str, InputError]:
    """By id of each change that is to blame. `book` is one participant's, before the changes."""
    touched = (*changes.values(), *map(book.get, changes)) if book else changes.values()
    if Block not in map(type, touched):
        return {}
    before = {name: each for name, each in book.items() if isinstance(each, Block)}
    after = {name: each for name, each in {**before, **changes}.items() if isinstance(each, Block)}
    faults = dict(_needed_parents(before, after))
    after |= {name: before[name] for name in faults}
    return faults | dict(_broken_lines(before, after)) | dict(_full_groups(before, after))


def _needed_parents(
    before: dict[str, Block], after: dict[str, Block]
) -> Iterator[tuple[str, InputError]]:
    """A parent that has to stay keeps its own parent in the book too."""
    kept = set(after)
    for child in after.values():
        while _is_as_before(child, before, "parent") and child.parent and child.parent not in kept:
            cause = f"block {child.parent!r} is the parent of {child.id!r}, which would stay"
            yield child.parent, InputError("parent_has_children", f"{cause}: cancel both")
            kept.add(child.parent)
            child = before[child.parent]


def _broken_lines(
    before: dict[str, Block], after: dict[str, Block]
) -> Iterator[tuple[str, InputError]]:
    """The book was sound, so a line of ancestors that is not has a new link. The lowest goes."""
    relinked = {name for name, each in after.items() if not _is_as_before(each, before, "parent")}
    suspects = after.keys() if relinked & before.keys() else relinked
    for name in sorted(suspects):
        try:
            check_ancestors(after[name], after)
        except InputError as error:
            for _ in range(FAMILY_DEPTH_MAX + 1):
                if name in relinked or (parent := after[name].parent) not in after:
                    break
                name = str(parent)
            yield name, error


def _full_groups(
    before: dict[str, Block], after: dict[str, Block]
) -> Iterator[tuple[str, InputError]]:
    sizes = Counter[str]()
    for block in sorted(after.values(), key=lambda each: not _is_as_before(each, before, "group")):
        if block.group is not None:
            sizes[block.group] += 1
            if sizes[block.group] > GROUP_SIZE_MAX:
                cause = f"the group {block.group!r} would have more than {GROUP_SIZE_MAX} blocks"
                yield block.id, InputError("group_too_large", cause)


def _is_as_before(block: Block, before: dict[str, Block], field: str) -> bool:
    return block.id in before and getattr(before[block.id], field) == getattr(block, field)
