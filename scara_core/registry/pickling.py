"""Pickling components for workers that cannot import them: those of a notebook or a plain file."""

import functools
import io
import sys
from typing import Any

_CachedFunction = type(functools.cache(abs))


def dumps(value: object) -> bytes:
    """As `cloudpickle.dumps`, which would send cached functions by a name that workers lack."""
    import cloudpickle

    sent_whole = {"__main__", *cloudpickle.list_registry_pickle_by_value()}

    class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
        def reducer_override(self, item: Any) -> Any:
            if isinstance(item, _CachedFunction):
                inner = item.__wrapped__
                if inner.__module__ in sent_whole or inner.__module__ not in sys.modules:
                    return _cached, (inner, item.cache_parameters())
            if type(item) is functools.cached_property:  # It holds a lock before Python 3.12.
                return functools.cached_property, (item.func,), {"attrname": item.attrname}
            return super().reducer_override(item)

    with io.BytesIO() as file:
        Pickler(file).dump(value)
        return file.getvalue()


def _cached(function: Any, parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)
