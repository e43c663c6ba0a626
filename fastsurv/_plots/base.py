"""What every plot shares: Matplotlib itself, axes, colours, text and saving."""

import io
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from fastsurv._errors import MissingExtraError, OptionError, listing, shown
from fastsurv._inference.report import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's palette, which colour-blind readers can tell apart, without its faint yellow.
COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_DASHES = ("-", "--", ":", "-.")
_FORMATS = ("png", "pdf", "svg", "eps", "jpg", "jpeg", "tif", "tiff")
_SIZE = (6.4, 4.4)
_MOST_IN_LEGEND = 28
_MOST_INSIDE = 6
_LONGEST_LABEL = 60


class Style(NamedTuple):
    """How one curve is drawn. The label is already plain text."""

    label: str
    color: Any
    dashes: str


def require_matplotlib() -> None:
    try:
        import matplotlib  # noqa: F401
    except ImportError:
        raise MissingExtraError(
            'Plots need Matplotlib. Install it with: pip install "fastsurv[plot]"'
        ) from None


def get_axes(ax: Any, extra_height: float = 0.0) -> "Axes":
    """The caller's axes, or those of a new pyplot figure that is so many inches taller."""
    require_matplotlib()
    from matplotlib.axes import Axes

    if ax is None:
        from matplotlib import pyplot

        _, ax = pyplot.subplots(figsize=(_SIZE[0], _SIZE[1] + extra_height), layout="constrained")
        ax.spines[["top", "right"]].set_visible(False)
    if not isinstance(ax, Axes):
        raise OptionError(f"ax must be one Matplotlib Axes, not {type(ax).__name__}.")
    return ax


def plain_text(text: object) -> str:
    """The user's words as Matplotlib must be given them to show them as they are."""
    shown_text = printable(str(text))
    if len(shown_text) > _LONGEST_LABEL:
        shown_text = f"{shown_text[: _LONGEST_LABEL // 2]}…{shown_text[-_LONGEST_LABEL // 2 :]}"
    return shown_text.replace("$", r"\$")


def choose_styles(
    default_labels: Sequence[str], labels: Any = None, colors: Any = None, drawn: int = 0
) -> list[Style]:
    """One for each curve. The palette carries on after the curves already `drawn`."""
    from matplotlib.colors import is_color_like

    count = len(default_labels)
    places = range(drawn, drawn + count)
    names = default_labels if labels is None else _one_each("labels", labels, count)
    if colors is None:
        colors = [COLORS[k % len(COLORS)] for k in places]
        dashes = [_DASHES[k // len(COLORS) % len(_DASHES)] for k in places]
    else:
        colors, dashes = _one_each("colors", colors, count), ["-"] * count
        if unknown := [color for color in colors if not is_color_like(color)]:
            raise OptionError(f"colors holds {listing(unknown)}, which Matplotlib does not know.")
    return [Style(*style) for style in zip(map(plain_text, names), colors, dashes, strict=True)]


def add_legend(ax: "Axes", lines: Sequence[Any], title: str | None, place: str) -> None:
    """Of these lines and any labelled before. A long one goes beside the axes, up to a limit."""
    handles = [*(old for old in ax.get_legend_handles_labels()[0] if old not in lines), *lines]
    if len(handles) > _MOST_IN_LEGEND:
        return
    where: dict[str, Any] = {"loc": place}
    if len(handles) > _MOST_INSIDE:
        columns = 1 + (len(handles) > _MOST_IN_LEGEND // 2)
        where = {
            "loc": "upper left",
            "bbox_to_anchor": (1, 1),
            "fontsize": "small",
            "ncols": columns,
        }
    heading = None if title is None else plain_text(title)
    # Labels are set afterwards, as Matplotlib leaves out those that start with an underscore.
    legend = ax.legend(handles, ["x"] * len(handles), title=heading, frameon=False, **where)
    for text, handle in zip(legend.get_texts(), handles, strict=True):
        text.set_text(handle.get_label())


def prepare_for_file(path: Path) -> None:
    """For the command line, before its work starts: check the format, and do without a display."""
    require_matplotlib()
    import matplotlib

    matplotlib.use("agg")
    if path.suffix.lower()[1:] not in _FORMATS:
        endings = ", ".join(f".{name}" for name in _FORMATS)
        raise OptionError(f"--plot {path} must end in one of {endings}.")


def render(ax: "Axes", path: Path) -> bytes:
    """The whole figure in the format that the file's name asks for. The figure is then closed."""
    from matplotlib import pyplot

    figure, content = ax.figure.figure, io.BytesIO()
    try:
        figure.savefig(content, format=path.suffix.lower()[1:], dpi=200)
    finally:
        pyplot.close(figure)
    return content.getvalue()


def _one_each(option: str, values: Any, count: int) -> list[Any]:
    listed = (
        [values] if isinstance(values, str) or not hasattr(values, "__iter__") else list(values)
    )
    if len(listed) != count or (hasattr(values, "keys") and not hasattr(values, "iloc")):
        raise OptionError(f"{option} must be a list of {count}, one a curve, not {shown(values)}.")
    return listed
