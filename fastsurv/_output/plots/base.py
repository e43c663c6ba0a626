"""What every plot shares: Matplotlib itself, axes, colours, text and saving."""

import io
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from fastsurv._base.errors import MissingExtraError, OptionError, listing
from fastsurv._output.plots.names import one_each
from fastsurv._output.report import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's palette, which colour-blind readers can tell apart, without its faint yellow.
COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
DASHES = ("-", "--", ":", "-.")
_FORMATS = ("png", "pdf", "svg", "eps", "jpg", "jpeg", "tif", "tiff")
_SIZE = (6.4, 4.4)
_MOST_IN_LEGEND = 28
_MOST_INSIDE = 6
_LONGEST_LABEL = 60
SMALLEST_FONT = 5.0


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
    names: Sequence[str],
    labels: Any = None,
    colors: Any = None,
    drawn: int = 0,
    aliases: Sequence[str] = (),
) -> list[Style]:
    """One for each curve. The palette carries on after the curves already `drawn`."""
    require_matplotlib()
    from matplotlib.colors import is_color_like

    texts = {} if labels is None else one_each("labels", labels, names, aliases)
    shades = {} if colors is None else one_each("colors", colors, names, aliases)
    if unknown := [color for color in shades.values() if not is_color_like(color)]:
        raise OptionError(f"colors holds {listing(unknown)}, which Matplotlib does not know.")
    styles = []
    for k, name in enumerate(names):
        turn, place = divmod(drawn + k, len(COLORS))
        look = (shades[k], "-") if k in shades else (COLORS[place], DASHES[turn % len(DASHES)])
        styles.append(Style(plain_text(texts.get(k, name)), *look))
    return styles


def legend_title(title: str, labels: Any) -> str | None:
    """None for no legend. The user's own labels always get one, without a title."""
    return (title or None) if labels is None else ""


def curves_drawn(ax: Any) -> int:
    return 0 if ax is None else sum(line.get_linestyle() != "None" for line in get_axes(ax).lines)


def add_legend(ax: "Axes", lines: Sequence[Any], title: str | None) -> None:
    """Of these lines and any labelled before. A long one goes beside the axes, up to a limit."""
    handles = [*(old for old in ax.get_legend_handles_labels()[0] if old not in lines), *lines]
    if len(handles) > _MOST_IN_LEGEND:
        return
    texts, inside = [str(handle.get_label()) for handle in handles], len(handles) <= _MOST_INSIDE
    if inside:
        texts, size = _fit_inside(ax, texts, bool(title))
        where: dict[str, Any] = {"loc": "best", "fontsize": size, "title_fontsize": size}
    else:
        columns = 1 + (len(handles) > _MOST_IN_LEGEND // 2)
        where = {
            "loc": "upper left",
            "bbox_to_anchor": (1, 1),
            "fontsize": "small",
            "ncols": columns,
        }
    heading = plain_text(title) if title else None
    # Labels are set afterwards, as Matplotlib leaves out those that start with an underscore.
    legend = ax.legend(handles, ["x"] * len(handles), title=heading, frameon=False, **where)
    for text, words in zip(legend.get_texts(), texts, strict=True):
        text.set_text(words)
    # One that outgrew a small panel would make the layout squeeze that panel to nothing.
    legend.set_in_layout(not inside)


def _fit_inside(ax: "Axes", texts: list[str], titled: bool) -> tuple[list[str], float | None]:
    """A legend's texts broken to the panel's width, and a font size if the usual is too large."""
    from matplotlib import rcParams
    from matplotlib.font_manager import FontProperties

    usual = FontProperties(size=rcParams["legend.fontsize"]).get_size_in_points()
    width, height = (side * 72 / ax.figure.dpi for side in ax.bbox.size)
    letters = max(int((width / usual - 4) / 0.55), 12)
    texts = [
        textwrap.fill(t, letters, break_long_words=False) if len(t) > letters else t for t in texts
    ]
    size = height / (1.6 * (titled + sum(1 + text.count("\n") for text in texts)) + 1)
    return texts, max(size, SMALLEST_FONT) if size < usual else None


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
