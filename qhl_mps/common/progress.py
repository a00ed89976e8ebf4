"""A progress bar for long work, in a terminal or a notebook."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

Show = Callable[[float, str], None]  # the share of the work that is done, and a line about it

_PATIENCE_SECONDS = 2.0  # shorter work shows nothing


def someone_is_watching() -> bool:
    """False in a pipe or a log file, which a bar would only clutter."""
    in_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    return in_notebook or (sys.stderr is not None and sys.stderr.isatty())


@contextmanager
def progress_bar(wanted: bool) -> Iterator[Show]:
    if not (wanted and someone_is_watching()):
        yield lambda share, text: None
        return
    from tqdm import tqdm

    layout = "{bar:24} {elapsed} {desc}"
    with tqdm(total=1.0, bar_format=layout, delay=_PATIENCE_SECONDS, miniters=0, leave=False) as bar:

        def show(share: float, text: str) -> None:
            bar.set_description_str(text, refresh=False)
            bar.update(min(share, 1.0) - bar.n)

        yield show
