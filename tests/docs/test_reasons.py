"""The table of reasons is current. To renew it: `python -m tests.docs.test_reasons`."""

from controller import reasons
from tests.support import ROOT

PAGE = ROOT / "docs" / "reasons.md"
MARK = "<!-- generated from here on -->\n"


def renewed():
    found = [each for each in vars(reasons).values() if isinstance(each, reasons.Reason)]
    rows = [
        f"| `{reason.code}` | {reason.sentence} | {', '.join(f'`{key}`' for key in reason.figures)} |\n"
        for reason in sorted(found, key=lambda reason: reason.code)
    ]
    head = "\n| code | sentence | figures |\n| --- | --- | --- |\n"
    return "".join([PAGE.read_text("utf-8").partition(MARK)[0], MARK, head, *rows])


def test_the_table_of_reasons_is_current():
    assert PAGE.read_text("utf-8") == renewed(), __doc__


if __name__ == "__main__":
    PAGE.write_text(renewed(), "utf-8")
