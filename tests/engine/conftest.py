import pytest

from small_cohort import cohort


@pytest.fixture(scope="session")
def data():
    return cohort()
