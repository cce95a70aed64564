"""Warnings that are shown, and also kept with the result whose meaning they change."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def noting(notes: list[str], stacklevel: int = 4) -> Iterator[None]:
    """Add the block's `UserWarning`s to `notes`, whatever the filters say, and then issue them."""
    caught: list[warnings.WarningMessage] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            yield
    finally:
        for text, each in {str(each.message): each for each in caught}.items():
            # Some libraries' deprecations are UserWarnings too, and say nothing of a result.
            about_code = issubclass(each.category, DeprecationWarning)
            if issubclass(each.category, UserWarning) and not about_code and text not in notes:
                notes.append(text)
            warnings.warn(each.message, stacklevel=stacklevel)
