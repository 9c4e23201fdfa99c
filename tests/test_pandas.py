import numpy as np
import pandas as pd
import pytest

import relia
from tests.helpers import in_normals

MATRIX = np.array([[1, 0.1, 0.2], [0.1, 1, 0.3], [0.2, 0.3, 1]])
FRAME = pd.DataFrame(MATRIX, index=["u1", "u2", "u3"], columns=["u1", "u2", "u3"])
ORDER = ["u3", "u1", "u2"]


@pytest.mark.parametrize(
    "frame",
    [
        FRAME.loc[ORDER, ORDER],
        FRAME.loc[ORDER],
        FRAME.loc[ORDER, ORDER].reset_index(drop=True),
        pd.DataFrame(MATRIX),
    ],
)
def test_a_labelled_matrix_is_read_by_name(frame):
    assert np.array_equal(in_normals("u1", 3, correlation=frame).correlation, MATRIX)


def test_a_frame_may_cover_some_of_the_variables():
    problem = in_normals("u1", 3, correlation=FRAME.loc[["u3", "u1"], ["u3", "u1"]])
    assert problem.correlation.tolist() == [[1, 0, 0.2], [0, 1, 0], [0.2, 0, 1]]


@pytest.mark.parametrize(
    ("frame", "cause"),
    [
        (FRAME.rename(index=str.upper, columns=str.upper), "did you mean 'u1'"),
        (FRAME.rename(index={"u1": "u2"}), "same labels"),
        (FRAME.iloc[:2], "same labels"),
        (FRAME["u1"], "same labels"),
    ],
)
def test_other_labels_are_refused(frame, cause):
    with pytest.raises(relia.ProblemError, match=cause):
        in_normals("u1", 3, correlation=frame)


def test_a_gradient_as_a_series_is_read_by_name():
    problem = in_normals("5 - 3*u1 - 4*u2", gradient=lambda u1, u2: pd.Series({"u2": -4, "u1": -3}))
    assert relia.form(problem).u == pytest.approx([0.6, 0.8])
