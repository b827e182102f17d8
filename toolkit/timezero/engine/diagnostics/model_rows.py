"""Score tests of further terms in a weight model, on its own rows and in its own strata."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping

import numpy as np

from timezero.engine.diagnostics.score import Evidence, ModelledRows, score_tests, thin
from timezero.engine.weights.strata import ModelRows

RowTerms = Callable[[np.ndarray, np.ndarray], Mapping[str, np.ndarray]]
"""From the model's design on some rows of the cohort, and those rows, to the sets of columns to test."""


def model_tests(
    model: ModelRows,
    terms: RowTerms,
    among: np.ndarray | None = None,
    apart: np.ndarray | None = None,
) -> defaultdict[str, Evidence]:
    """Test each set of terms on the rows `among`, in the strata where some but not all of them are `apart`.

    Each response is compared with the commonest one of its stratum.
    """
    cohort, response = model.zeros.cohort, model.response.view(np.int8)
    responses = np.arange(response.max() + 1)[:, None]

    def parts() -> Iterator[ModelledRows]:
        for stratum in model.strata:
            rows = stratum.rows if among is None else np.compress(among.take(stratum.rows), stratum.rows)
            shown = response.take(rows)
            counts = [np.count_nonzero(shown == each) for each in responses[:, 0].tolist()]
            if max(counts) == len(rows) or (
                apart is not None and np.count_nonzero(apart.take(rows)) in (0, len(rows))
            ):
                continue
            commonest = int(np.argmax(counts))
            places, stands_for = thin(len(rows), np.flatnonzero(shown != commonest))
            rows = rows[places]
            x, y, person = (
                model.matrix(rows),
                (response[rows] == responses) & (responses != commonest),
                cohort.person[rows],
            )
            weights = 1.0 if cohort.case_weights is None else cohort.case_weights[person]
            yield ModelledRows(y, x, terms(x, rows), person, stands_for, weights)

    return score_tests(parts())
