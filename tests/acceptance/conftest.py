import pytest

pytest.register_assert_rewrite("tests.acceptance.checks", "tests.acceptance.replay")
