import numpy as np
import pytest

from rbdo._models.runner import Runner


@pytest.fixture
def job():
    """Run a model at some points, as one call of a verb would. Returns the outputs and the runner."""

    def run(model, workers=1, max_calls=None, integers=(), **values):
        with Runner(workers, max_calls) as runner:
            arrays = {name: np.array(each, dtype=float) for name, each in values.items()}
            return runner.run(model._bind(values, integers), arrays), runner

    return run
