import numpy as np

from didspec.columns import Origins


def test_rows_keep_their_file_and_line_when_they_are_moved_and_repeated():
    origins = Origins(
        files=("a.csv", "b.csv"), file_of_row=np.array([0, 0, 1]), lines=np.array([2, 3, 2])
    )
    moved = origins.take(np.array([2, 1, 1, 0]))
    assert moved.name(np.array([True, True, True, False])) == "row 3 of a.csv, row 2 of b.csv"
