"""A run's progress: bars on a terminal, and otherwise flushed lines with the time."""

import contextlib
import time
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Self

from hpc_muca.cli.text import duration
from hpc_muca.errors import Failure
from hpc_muca.parallel import launcher
from hpc_muca.sampling.progress import Progress, distinct

if TYPE_CHECKING:
    import rich.progress

_REDRAW = 0.25  # the shortest time between two drawings of the bars, in seconds
# Lines of progress thin out as a job grows old. The gap between two is this share of the job's age,
# but it stays between the two limits, which are in seconds.
_GAP_SHARE = 0.1
_SHORTEST_GAP, _LONGEST_GAP = 10.0, 900.0


def _stamped(text: str) -> str:
    return f"{time.strftime('%Y-%m-%d %H:%M:%S')}  {text}"


class Console:
    """The `run.director.Display` of the command line. It is silent until it is first used.

    It writes to standard output and to the run's log. `greeting` is noted when the log is opened.
    Where several runs share the output, each line begins with the `name` of its run.
    """

    def __init__(self, greeting: str, name: str | None = None) -> None:
        self._greeting = greeting
        self._prefix = f"{name}: " if name else ""
        self._log: Path | None = None
        self._early: list[str] = []  # the lines from before the job had taken its directory
        self._last_lines: list[str] = []  # each sector's progress when it was last logged
        self._bars: rich.progress.Progress | None = None
        self._on_terminal = launcher.has_terminal()
        self._started = self._shown = self._logged = time.monotonic()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        self._remove_bars()
        if isinstance(error, Failure):
            self._add_to_log(_stamped(f"error: {error}"))

    def _remove_bars(self) -> None:
        if self._bars:
            self._bars.stop()
            self._bars = None

    def _add_to_log(self, text: str) -> None:
        if self._log:  # a full disk is for the checkpoint to report
            with (
                contextlib.suppress(OSError),
                self._log.open("a", encoding="utf-8", errors="replace") as file,
            ):
                print(text, file=file)
        else:
            self._early.append(text)

    def _log_and_print(self, text: str) -> None:
        self._add_to_log(text)
        with contextlib.suppress(OSError):
            print(text, flush=True)

    def open_log(self, path: Path) -> None:
        """Keep the log in this file from now on, beginning with the lines written so far."""
        self._log = path
        while self._early:
            self._add_to_log(self._early.pop(0))
        self.note(self._greeting)

    def note(self, text: str) -> None:
        """Print and log one line, with the time."""
        self._log_and_print(_stamped(self._prefix + text))

    def conclude(self, text: str) -> None:
        """Remove the bars, and print and log the run's results."""
        self._remove_bars()
        self._log_and_print(f"\n{self._prefix}{text}")

    def _line_is_due(self) -> bool:
        now = time.monotonic()
        gap = min(max(_GAP_SHARE * (now - self._started), _SHORTEST_GAP), _LONGEST_GAP)
        return now - self._logged > gap

    def due(self) -> bool:
        """Return whether it is time to call `show` again."""
        redraw = self._on_terminal and time.monotonic() - self._shown > _REDRAW
        return redraw or self._line_is_due()

    def show(self, sectors: Sequence[Progress], seconds_left: float | None) -> None:
        """Redraw the bars on a terminal, and write a line of progress if one is due."""
        left = "" if seconds_left is None else f"about {duration(seconds_left)} left in all"
        sectors = distinct(sectors)
        if self._line_is_due():
            self._logged = time.monotonic()
            lines = [*map(str, sectors)]
            # A sector that has not moved since its last line gets no new one.
            news = [line for line in lines if line not in self._last_lines] or lines
            self._last_lines = lines
            write = self._add_to_log if self._on_terminal else self._log_and_print
            for line in [*news[:-1], "; ".join(filter(None, [news[-1], left]))]:
                write(_stamped(self._prefix + line))
        if self._on_terminal:
            self._shown = time.monotonic()
            self._draw(sectors, left)

    def _draw(self, sectors: Sequence[Progress], left: str) -> None:
        from rich import progress, table

        if self._bars and len(self._bars.task_ids) != len(sectors):
            self._remove_bars()
        if not self._bars:
            # The texts wrap, so that a narrow terminal loses none of them.
            self._bars = progress.Progress(
                progress.TextColumn("{task.description}", table_column=table.Column(max_width=24)),
                progress.BarColumn(10),
                progress.TaskProgressColumn(),
                progress.TextColumn("{task.fields[detail]}", table_column=table.Column()),
                auto_refresh=False,
                transient=True,
            )
            for _ in sectors:
                self._bars.add_task("", total=1, detail="")
            self._bars.start()
        for task, sector in zip(self._bars.task_ids, sectors, strict=True):
            detail = "; ".join(filter(None, [sector.detail, left]))
            title = f"{sector.sector}: {sector.activity}"
            self._bars.update(task, completed=sector.fraction, description=title, detail=detail)
        self._bars.refresh()


class SilentConsole(Console):
    """The display for checking a run in advance. The run repeats the notes when its turn comes."""

    def note(self, text: str) -> None:
        """Drop the line."""
