"""Keeping the parts of small programs, since an alternation poses the same ones again and again."""

from collections.abc import Callable
from functools import lru_cache, wraps
from typing import Any, TypeVar, cast

Builder = TypeVar("Builder", bound=Callable[..., Any])

_MAX_ROWS = 700  # a larger constraint takes far longer to solve than to build, and its parts take much memory


def reused(most: int) -> Callable[[Builder], Builder]:
    """Keep the last results of a function whose first argument is a Gram basis. Callers must not change them."""

    def decorated(build: Builder) -> Builder:
        kept = lru_cache(most)(build)

        @wraps(build)
        def either(basis: Any, *others: Any) -> Any:
            return (kept if basis.doubled().count() <= _MAX_ROWS else build)(basis, *others)

        return cast(Builder, either)

    return decorated
