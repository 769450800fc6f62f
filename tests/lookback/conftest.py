import pytest

from controller.cli import main
from tests.lookback.records import record
from tests.rigs import Bench


@pytest.fixture
def microgrid(capsys):
    """Runs a command, and gives what it printed: its output if it ends with 0 or 1, else its message."""

    def run(*arguments, status=0):
        assert main([str(argument) for argument in arguments]) == status, capsys.readouterr()
        printed = capsys.readouterr()
        run.warnings = printed.err
        return printed.err if status == 2 else printed.out

    return run


@pytest.fixture(scope="module")
def night(tmp_path_factory):
    """The sun sets, the battery runs down, the genset starts; an operator steps in, and a link fails."""
    bench = Bench("pv battery genset load", battery={"capacity_kwh": 20, "initial_soc_pct": 26}).set(pv=20)
    bench.run(30)
    bench.set(pv=0).until(lambda: bench.told("genset")["run"], 600)
    bench.started_s = bench.clock_s
    bench.run(60)
    bench.order("hold", "genset", 25, duration_s=40)
    bench.links["pv"].silent = True
    bench.run(60)
    bench.history = record(bench, tmp_path_factory.mktemp("night"))
    return bench
