import pytest

from pp_robust_tep.cli import main


@pytest.fixture
def command(capsys):
    def run_command(line, code=0):
        assert main(line.split()) == code
        return capsys.readouterr()

    return run_command
