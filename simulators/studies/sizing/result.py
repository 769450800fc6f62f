"""What a search found: as figures, and as a site file that is ready to run."""

import os
from collections.abc import Iterator, MutableMapping
from pathlib import Path
from typing import Any

import tomlkit

from drivers.files import MAX_TOML_BYTES, read_text
from simulators.studies.resizing import resize_in
from simulators.studies.sizing.search import Search, Trial
from simulators.studies.study import Figures
from simulators.studies.summary import percent


def figures_of_search(search: Search, chosen: Figures) -> Figures:
    """`chosen` is the study of the best design."""
    space, best = search.space, search.best
    sizes = space.sizes(best.design)

    def described(trial: Trial) -> Figures:
        return {"sizes": space.sizes(trial.design), "npc": trial.npc, "lcoe": trial.lcoe, "lpsp": trial.lpsp}

    return {
        "feasible": best.lpsp <= search.max_lpsp,
        "verdict": verdict(search),
        "max_lpsp": search.max_lpsp,
        **described(best),
        "units": {
            axis.name: {
                "size": sizes[axis.name],
                "measure": axis.measure,
                "pieces": axis.piece and round(sizes[axis.name] / axis.piece),
                "before": axis.present,
                "min": axis.sizes[0],
                "max": axis.sizes[-1],
            }
            for axis in space.axes
        },
        "candidates": space.count,
        "solvers": [
            {"solver": found.solver, "backtests": found.backtests, "seconds": found.seconds}
            | described(found.best)
            for found in search.outcomes
        ],
        "trade_off": [described(trial) | {"chosen": trial is best} for trial in search.front()],
        "tried": [described(trial) for trial in search.trials.values()],
        "study": chosen,
        "notes": search.notes + list(_at_the_edge(search)),
    }


def verdict(search: Search) -> str:
    limit, lost = percent(search.max_lpsp), percent(search.best.lpsp)
    tried = f"{len(search.trials):,} of {search.space.count:,} designs were backtested"
    if search.best.lpsp <= search.max_lpsp:
        return f"The cheapest design found with at most {limit} loss of supply; {tried}."
    return f"No design found meets the limit of {limit} loss of supply. The closest loses {lost}; {tried}."


def _at_the_edge(search: Search) -> Iterator[str]:
    for axis, place in zip(search.space.axes, search.best.design, strict=True):
        if 0 < place == len(axis.sizes) - 1:
            yield f"{axis.name} is at the top of its range; a wider --vary may find a better design."


def site_file(search: Search, destination: Path) -> str:
    """The original file, with its comments and links, and the best design's sizes."""
    case = search.case
    document: Any = tomlkit.parse(read_text(case.path, MAX_TOML_BYTES))
    resize_in(document["units"], case, search.space.sizes(search.best.design))
    if "strategy" in (control := case.data.get("control", {})):
        document.setdefault("control", {})["strategy"] = control["strategy"]
    if (origin := case.path.parent.resolve()) != (folder := destination.parent.resolve()):
        tables = [link for unit in document["units"].values() for link in unit.get("links", ())]
        for table in [*tables, document.get("influxdb", {})]:
            _repoint(table, origin, folder)
    header = f"# {verdict(search)}\n# The comments below were written for the sizes before.\n\n"
    return header + tomlkit.dumps(document)


def _repoint(table: MutableMapping[str, Any], origin: Path, folder: Path) -> None:
    """Relative paths start at the site file, so they change when it moves."""
    for key, value in list(table.items()):
        is_path = key.endswith("_file") or (key == "profile" and (origin / value).is_file())
        if is_path and not Path(value).is_absolute():
            table[key] = Path(os.path.relpath(origin / value, folder)).as_posix()
