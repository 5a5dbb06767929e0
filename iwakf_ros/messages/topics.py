"""Choosing among a recording's topics."""

from collections.abc import Mapping

from iwakf_ros.messages.layouts import FIRST_CHOICE
from iwakf_ros.parameters.schema import InputError, nearest


def choose_topic(
    source: str,
    counts: Mapping[tuple[str, str], int],
    name: str | None,
    types: tuple[str, ...],
    flag: str,
) -> tuple[str, str]:
    """Return the named topic and its type or, without a name, the only usable one."""
    named = [key for key in counts if name is None or key[0].strip("/") == name.strip("/")]
    usable = [key for key, count in counts.items() if count and key[1] in types]
    found = [key for key in named if key in usable]
    if name is None:
        found = [key for key in found if key[1] in FIRST_CHOICE] or found
    if len(found) == 1:
        return found[0]
    if not found and (empty := [topic for topic, kind in named if kind in types]):
        cause = f"has nothing to filter: {', '.join(empty)} is empty"
    elif not usable:
        cause = "has nothing to filter: no topic has messages of a usable type"
        cause += f" ({', '.join(kind.rpartition('/')[2] for kind in types)})"
    elif name is None:
        cause = f"has several usable topics. Choose one with {flag}"
    else:
        cause = f"has no usable topic {name}: the nearest is {nearest(name, dict(usable))}"
    listing = [
        f"  {topic}  {kind}  {count} messages" + "  (not usable)" * ((topic, kind) not in usable)
        for (topic, kind), count in sorted(counts.items())
    ]
    raise InputError("\n".join([f"{source} {cause}", *listing]))
