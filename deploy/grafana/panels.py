"""The few sorts of panel that the dashboards are made of."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from string import ascii_uppercase
from typing import Any, Self

from grafana_foundation_sdk.builders import (
    bargauge,
    common,
    dashboard,
    stat,
    statetimeline,
    table,
    timeseries,
)
from grafana_foundation_sdk.cog.variants import Dataquery
from grafana_foundation_sdk.models import common as looks
from grafana_foundation_sdk.models import dashboard as parts

SOURCE = looks.DataSourceRef("influxdb", "microgrid")

Panel = timeseries.Panel | stat.Panel | bargauge.Panel | table.Panel | statetimeline.Panel

_MODES = {
    "grid_tied": "green",
    "islanded": "blue",
    "returning": "yellow",
    "black_start": "orange",
    "fail_safe": "dark-orange",
    "blackout": "red",
}


@dataclass(frozen=True)
class Query(Dataquery):
    """InfluxQL, for which the SDK has no builder."""

    text: str
    alias: str = "$tag_unit"
    ref_id: str = "A"
    result_format: str = "time_series"

    def build(self) -> Self:
        return self

    def to_json(self) -> dict[str, object]:
        shape = {"refId": self.ref_id, "resultFormat": self.result_format, "alias": self.alias}
        return {**shape, "datasource": SOURCE, "rawQuery": True, "query": self.text}


def chart(title: str, about: str, unit: str, *queries: Query, stacked: bool = False) -> timeseries.Panel:
    stacking = looks.StackingMode.NORMAL if stacked else looks.StackingMode.NONE
    panel = (
        timeseries.Panel()
        .fill_opacity(50 if stacked else 8)
        .stacking(common.StackingConfig().mode(stacking))
        .legend(_legend())
        .tooltip(_tooltip())
    )
    _set_up(panel, title, about, unit, queries, 12, 9)
    return panel


def against_plan(title: str, about: str, unit: str, actual: Query, planned: Query) -> timeseries.Panel:
    dashed = parts.DynamicConfigValue("custom.lineStyle", {"fill": "dash", "dash": [8, 6]})
    stepped = parts.DynamicConfigValue("custom.lineInterpolation", "stepAfter")
    return chart(title, about, unit, actual, planned).override_by_query("B", [dashed, stepped])


def bars(title: str, about: str, unit: str, *queries: Query) -> timeseries.Panel:
    panel = chart(title, about, unit, *queries, stacked=True)
    return panel.draw_style(looks.GraphDrawStyle.BARS).bar_alignment(looks.BarAlignment.AFTER)


def figure(title: str, about: str, unit: str, query: Query, *, bad_from: float | None = None) -> stat.Panel:
    steps = [parts.Threshold(None, "text")]
    if bad_from is not None:
        steps = [parts.Threshold(None, "green"), parts.Threshold(bad_from, "red")]
    panel = (
        stat.Panel()
        .graph_mode(looks.BigValueGraphMode.NONE)
        .reduce_options(_last_value())
        .thresholds(dashboard.ThresholdsConfig().mode(parts.ThresholdsMode.ABSOLUTE).steps(steps))
        .no_value("unknown")
    )
    _set_up(panel, title, about, unit, (query,), 4, 4)
    return panel


def present(title: str, about: str, unit: str, query: Query, *, bad_from: float | None = None) -> stat.Panel:
    """A figure for now, whatever the dashboard's range, so that an old value cannot pass for it."""
    return figure(title, about, unit, query, bad_from=bad_from).time_from("15m")


def present_mode(query: Query) -> stat.Panel:
    panel = present("Mode", "How the site is supplied.", "", query)
    return panel.reduce_options(_last_value().fields(f"/^{query.alias}$/")).mappings(_colours(_MODES))


def ranking(title: str, about: str, unit: str, *queries: Query) -> bargauge.Panel:
    panel = (
        bargauge.Panel()
        .orientation(looks.VizOrientation.HORIZONTAL)
        .display_mode(looks.BarGaugeDisplayMode.BASIC)
        .color_scheme(dashboard.FieldColor().mode(parts.FieldColorModeId.PALETTE_CLASSIC))
        .reduce_options(_last_value())
        .min(0)
    )
    _set_up(panel, title, about, unit, queries, 12, 9)
    return panel


def timeline(title: str, about: str, query: Query) -> statetimeline.Panel:
    panel = (
        statetimeline.Panel()
        .merge_values(True)
        .color_scheme(dashboard.FieldColor().mode(parts.FieldColorModeId.PALETTE_CLASSIC))
        .mappings(_colours(_MODES | {"running": "green", "stopped": "transparent"}, "stopped", "running"))
        .legend(_legend().show_legend(False))
        .tooltip(_tooltip())
    )
    _set_up(panel, title, about, "", (query,), 12, 6)
    return panel


def listing(title: str, about: str, text: str) -> table.Panel:
    newest_first = common.TableSortByFieldState().display_name("Time").desc(True)
    panel = table.Panel().show_header(True).sort_by([newest_first]).mappings(_colours(_MODES))
    _set_up(panel, title, about, "", (Query(text, "", result_format="table"),), 12, 9)
    return panel


def _set_up(
    panel: Panel, title: str, about: str, unit: str, queries: tuple[Query, ...], width: int, height: int
) -> None:
    panel.title(title).description(about).datasource(SOURCE).unit(unit).span(width).height(height)
    for letter, query in zip(ascii_uppercase, queries, strict=False):
        target: Any = replace(query, ref_id=letter)
        panel.with_target(target)


def _colours(states: Mapping[str, str], *numbered: str) -> list[parts.ValueMapping]:
    """The states in `numbered` are stored as 0, 1 and so on."""
    results = {
        str(numbered.index(state)) if state in numbered else state: parts.ValueMappingResult(
            state.replace("_", " "), colour
        )
        for state, colour in states.items()
    }
    return [parts.ValueMap(results)]


def _last_value() -> common.ReduceDataOptions:
    return common.ReduceDataOptions().calcs(["lastNotNull"])


def _legend() -> common.VizLegendOptions:
    legend = common.VizLegendOptions().display_mode(looks.LegendDisplayMode.LIST)
    return legend.placement(looks.LegendPlacement.BOTTOM).show_legend(True)


def _tooltip() -> common.VizTooltipOptions:
    return common.VizTooltipOptions().mode(looks.TooltipDisplayMode.MULTI).sort(looks.SortOrder.DESCENDING)
