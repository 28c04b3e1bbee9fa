"""Making requests side by side, while their results are used in order."""

import collections
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from typing import TypeVar

from polarlambda_core.threads import Pool

T = TypeVar("T")
U = TypeVar("U")


def prefetched(fetch: Callable[[T], U], items: Iterable[T], ahead: int) -> Iterator[U]:
    """Work like `map`, with up to `ahead` calls under way."""
    if ahead <= 1:
        yield from map(fetch, items)
        return
    under_way: collections.deque[Future[U]] = collections.deque()
    with Pool(ahead, "polarlambda-transfer") as pool:
        for item in items:
            under_way.append(pool.submit(fetch, item))
            if len(under_way) == ahead:
                yield under_way.popleft().result()
        while under_way:
            yield under_way.popleft().result()
