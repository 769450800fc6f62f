"""Finds a profile, picks the variant for a kind of unit, and checks it."""

from functools import lru_cache
from pathlib import Path
from typing import Any

from drivers.errors import InputError, suggestion
from drivers.files import read_toml
from drivers.format import BaseProfile
from drivers.schema import parse
from drivers.transport import transports

BUILT_IN = Path(__file__).with_name("profiles")
MAX_VARIANTS = 50


def built_in_names() -> list[str]:
    return sorted(path.stem for path in BUILT_IN.glob("*.toml"))


def find_profile(reference: str, folder: Path) -> Path:
    if reference in built_in_names():
        return BUILT_IN / f"{reference}.toml"
    path = folder / reference.replace("\\", "/")
    if not any(mark in reference for mark in "./\\") and not (len(reference) < 100 and path.is_file()):
        raise InputError("", "", f"unknown profile {reference!r}{suggestion(reference, built_in_names())}")
    return path


def load_profile(reference: str, kind: str, folder: Path, protocol: str | None = None) -> BaseProfile:
    """A built-in profile by name, or a file by its path from `folder`, as it applies to `kind`."""
    return load_candidates(reference, kind, folder, protocol)[-1]


def load_candidates(
    reference: str, kind: str, folder: Path, protocol: str | None = None
) -> tuple[BaseProfile, ...]:
    """The variants that may apply. Only the last can be without a `when`, and it stands for them all."""
    variants = load_variants(find_profile(reference, folder))
    if protocol and not (variants := tuple(each for each in variants if each.protocol == protocol)):
        raise InputError("", "", f"the profile {reference!r} is not for {protocol}, which the url names")
    candidates: list[BaseProfile] = []
    for profile in (each for each in variants if kind in each.kinds or not each.kinds):
        candidates.append(profile.for_kind(kind))
        if not profile.conditional:
            break
    if not candidates:
        suits = ", ".join(dict.fromkeys(each for profile in variants for each in profile.kinds))
        raise InputError("", "", f"the profile {reference!r} is not for a {kind}; it suits {suits}")
    return tuple(candidates)


def load_variants(path: Path) -> tuple[BaseProfile, ...]:
    """Every variant in the file. A site of a thousand like units parses their profile once."""
    try:
        status = path.stat()
    except (OSError, ValueError):
        return parse_variants(read_toml(path), path)
    return _cached_variants(path, (status.st_ino, status.st_ctime_ns, status.st_size))


@lru_cache(maxsize=64)
def _cached_variants(path: Path, _version: tuple[int, ...]) -> tuple[BaseProfile, ...]:
    return parse_variants(read_toml(path), path)


def parse_variants(data: dict[str, Any], path: Path) -> tuple[BaseProfile, ...]:
    shared = {key: value for key, value in data.items() if key != "variants"}
    if "variants" not in data:
        return (_parse(shared, {}, path, ""),)
    variants = data["variants"]
    if not (isinstance(variants, list) and 0 < len(variants) <= MAX_VARIANTS):
        raise InputError(path, "variants", f"should be 1 to {MAX_VARIANTS} tables, each headed [[variants]]")
    return tuple(_parse(shared, each, path, f"variants[{n}]") for n, each in enumerate(variants, 1))


def _parse(shared: dict[str, Any], variant: Any, path: Path, place: str) -> BaseProfile:
    if not isinstance(variant, dict):
        raise InputError(path, "variants", "should be tables, each headed [[variants]]")
    within = f"{place}." if place else ""
    protocol = (shared | variant).get("protocol")
    if not (isinstance(protocol, str) and protocol in transports()):
        names = " or ".join(f'"{name}"' for name in transports())
        raise InputError(path, f"{within}protocol", f"should be {names}")
    model = transports()[protocol].profile_format()
    profile = parse(model, model.merged(shared, variant), path, place)
    for where, cause in profile.faults():
        raise InputError(path, within + where, cause)
    if not profile.reads and not profile.writes:
        raise InputError(path, place, "offers no point; add a [read] or a [write] table")
    return profile
