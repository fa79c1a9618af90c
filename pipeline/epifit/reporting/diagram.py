"""A model's compartments and flows as boxes and arrows."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch

from epifit.models.model import Model
from epifit.reporting.results import Results
from epifit.reporting.style import BLACK, GREY, ORANGE, SKY, panels, short

MOST_COMPARTMENTS = 12


def diagram_figure(results: Results) -> Figure | None:
    """Arrows carry the flows' numbers in the table beside the figure, so that no label is ever in the way."""
    model = results.model
    if len(model.compartments) > MOST_COMPARTMENTS:
        return None
    places = _places(model)
    right, depth = max(x for x, _ in places.values()), -min(y for _, y in places.values())
    figure, (ax,) = panels(height=1.25 * (depth + 1.5))
    reach = max(right / 2 + 0.5, 1.9)
    ax.set(xlim=(right / 2 - reach, right / 2 + reach), ylim=(-depth - 0.75, 0.75))
    ax.set_axis_off()
    boxes = {}
    for name, place in places.items():
        look = {"boxstyle": "round,pad=0.55", "fc": ORANGE if name in model.infected else SKY, "ec": BLACK, "lw": 0.8}
        boxes[name] = ax.text(
            *place, short(name, 12), ha="center", va="center", fontsize=13 if len(name) < 4 else 9, bbox=look
        )
    figure.draw_without_rendering()
    figure.set_layout_engine("none")
    drawn: list[tuple[str | None, str | None]] = []
    labels: list[np.ndarray] = []
    for number, flow in enumerate(model.flows, 1):
        again = drawn.count((flow.source, flow.target))
        drawn.append((flow.source, flow.target))
        x, y = places[flow.source or flow.target or ""]
        crowded = any(other == (x, y + (-1 if flow.source else 1)) for other in places.values())
        outside = x + 0.25 * (again + crowded), y + (-0.72 if flow.source else 0.65)
        start, end = (places[name] if name else outside for name in (flow.source, flow.target))
        returns = any(other.source == flow.target and other.target == flow.source for other in model.flows)
        bends = (
            flow.source
            and flow.target
            and (returns or again or max(abs(end[0] - start[0]), abs(end[1] - start[1])) > 1)
        )
        bend = (0.2 + 0.15 * again) / max(abs(end[0] - start[0]) - 1, 1) if bends else 0
        ends = [boxes[name].get_bbox_patch() if name else None for name in (flow.source, flow.target)]
        ax.add_patch(
            FancyArrowPatch(
                start,
                end,
                patchA=ends[0],
                patchB=ends[1],
                connectionstyle=f"arc3,rad={bend}",
                arrowstyle="-|>",
                mutation_scale=13,
                color=GREY,
            )
        )
        tail, head = ax.transData.transform([start, end])
        aside = bend * np.array([head[1] - tail[1], tail[0] - head[0]])
        shares = (0.5, 0.3, 0.7) if flow.source and flow.target else (0.66,) if flow.source else (0.2,)
        spots = [tail + share * (head - tail) + 2 * share * (1 - share) * aside for share in shares]
        if bend and abs(end[0] - start[0]) == 2:
            spots.append(spots.pop(0))  # the middle lies across the arrows of the box between
        labels.append(next((s for s in spots if all(np.hypot(*(s - other)) > 22 for other in labels)), spots[0]))
        x, y = ax.transData.inverted().transform(labels[-1])
        ax.text(
            x,
            y,
            str(number),
            ha="center",
            va="center",
            fontsize=9,
            bbox={"boxstyle": "round,pad=0.12", "fc": "white", "lw": 0},
        )
    return figure


def _places(model: Model) -> dict[str, tuple[float, float]]:
    """A compartment stands to the right of the earlier one that first feeds it, in the first free row."""
    places: dict[str, tuple[float, float]] = {}
    for name in model.compartments:
        feeders = [places[flow.source] for flow in model.flows if flow.target == name and flow.source in places]
        x, y = (feeders[0][0] + 1, feeders[0][1]) if feeders else (0, 0)
        while (x, y) in places.values():
            y -= 1
        places[name] = x, y
    return places
