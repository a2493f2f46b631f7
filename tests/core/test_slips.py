"""Slips at the command line get a remedy, and no option is silently ignored."""

import pytest

import sdrmaxlsp


@pytest.mark.parametrize(
    ("arguments", "remedy"),
    [
        ("runn", "did you mean 'run'"),
        ("calibrate walk.csv", "did you mean 'walk'"),
        ("run --slot-s 0.01", "add --slots timed"),
    ],
)
def test_a_slip_is_refused_with_its_remedy(cli, arguments, remedy):
    assert remedy in cli(*arguments.split(), status=2).stderr


def test_a_table_given_as_the_testbed(tmp_path):
    (tmp_path / "nodes.csv").write_text("node,x_m,y_m\na,0,0\n")
    with pytest.raises(sdrmaxlsp.InputError, match=r"give the testbed's \.toml file"):
        sdrmaxlsp.load_testbed(tmp_path / "nodes.csv")


def test_captures_from_a_simulator_without_samples(tmp_path):
    result = sdrmaxlsp.run(captures=str(tmp_path), optimum=False)
    assert any("no captures were kept" in warning for warning in result.warnings)
