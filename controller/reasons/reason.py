"""A reason is a stable code. Its sentence is only for display, and nothing may branch on it."""

from dataclasses import KW_ONLY, dataclass

from controller.reasons.uncoded import CODES

_BY_CODE: dict[str, "Reason"] = {}


@dataclass(frozen=True, slots=True, eq=False, repr=False)
class Reason:
    code: str
    sentence: str
    figures: tuple[str, ...] = ()  # the site file's keys, or the points, that set the limit it names
    _: KW_ONLY
    protective: bool = False  # no write budget may hold its set-point back
    curtails: bool = False  # the source gives less than it could
    of_power: bool = False  # it says what power flows, so a meter can belie it

    def __post_init__(self) -> None:
        if _BY_CODE.setdefault(self.code, self) is not self:
            raise ValueError(f"two reasons have the code {self.code!r}")

    def __str__(self) -> str:
        return self.sentence

    def __repr__(self) -> str:
        return f"<{self.code}>"

    def __reduce__(self) -> tuple[object, ...]:
        """Reasons are compared by identity, also when a plan comes from another process."""
        return reason_for, (self.code,)


def reason_for(stored: str) -> Reason:
    """The reason with this code, or with this sentence in an older history. Raises `ValueError` if none."""
    if reason := _BY_CODE.get(stored) or _BY_CODE.get(code_of(stored)):
        return reason
    raise ValueError(f"unknown reason {stored!r}")


def code_of(sentence: str) -> str:
    """The code of a sentence that was stored without one; empty if it is not known."""
    return CODES.get(sentence, "")


def curtailing() -> list[Reason]:
    return [reason for reason in _BY_CODE.values() if reason.curtails]


def figure_keys(code: str) -> tuple[str, ...]:
    return reason.figures if (reason := _BY_CODE.get(code)) else ()
