"""Results that are kept on the object that they were computed from, and go when it does."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

F = TypeVar("F", bound=Callable[..., Any])
_MOST = 256  # for one object


class _Memo(dict[Any, Any]):
    def __reduce__(self) -> tuple[Any, ...]:
        return _Memo, ()  # a pickled or copied owner starts afresh


def kept(function: F) -> F:
    """The first argument is the owner. The others must be hashable."""

    @wraps(function)
    def remembering(owner: Any, *args: Any, **kwargs: Any) -> Any:
        memo = vars(owner).setdefault("_memo", _Memo())
        key = function, args, tuple(sorted(kwargs.items()))
        memo[key] = result = memo.pop(key) if key in memo else function(owner, *args, **kwargs)
        if len(memo) > _MOST:
            del memo[next(iter(memo))]
        return result

    return cast(F, remembering)
