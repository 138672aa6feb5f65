import numpy as np
import pandas as pd
import pytest

import didspec
from didspec.execution.workspace import Workspace
from tests.reference.spatial import haversine


def located(frame, sites, **spec):
    plan = didspec.load(
        {"sites": {"distance_unit": "km", **sites}, "formula": "lat ~ did(dist)", **spec},
        data=frame,
    )
    return Workspace.open(plan.compiled).table


@pytest.mark.parametrize(
    ("latitudes", "longitudes"),
    [((-1, 1), (179, 181)), ((88, 90), (0, 360)), ((-90, 90), (0, 360))],
)
def test_distances_across_the_date_line_and_at_the_poles(tmp_path, latitudes, longitudes):
    rng = np.random.default_rng(0)
    points = pd.DataFrame(
        {
            "lat": rng.uniform(*latitudes, 209),
            "lon": (rng.uniform(*longitudes, 209) + 180) % 360 - 180,
        }
    )
    points[:9].to_csv(tmp_path / "sites.csv")
    columns = located(points[9:], {"path": tmp_path / "sites.csv", "loc": ["lat", "lon"]}).columns
    direct = haversine(points[9:].to_numpy(), points[:9].to_numpy())
    np.testing.assert_allclose(
        [columns["dist"].values, columns["second_dist"].values], np.sort(direct)[:, :2].T, rtol=1e-9
    )
    np.testing.assert_array_equal(columns["site"].values, direct.argmin(axis=1) + 1)


def test_one_site_with_dates_years_and_derived_columns():
    frame = pd.DataFrame(
        {
            "lat": [0, 3, np.nan],
            "lon": [4, 4, 1],
            "day": pd.to_datetime(["2009-12-31", "2010-01-01", "2011-01-01"]),
        }
    )
    site = {"at": [0, 0], "data_loc": ["lat", "lon"], "distance_unit": "planar"}
    columns = located(
        frame, {**site, "date": "2010-01-01"}, design={"time": "day"}, derive={"half": "dist / 2"}
    ).columns
    np.testing.assert_array_equal(
        [columns[name].values for name in ("half", "post", "event_time")],
        [[2, 2.5, np.nan], [0, 1, np.nan], [-1, 0, np.nan]],
    )
    columns = located(
        frame, {**site, "date": 2008}, design={"time": "year"}, derive={"year": "year(day)"}
    ).columns
    np.testing.assert_array_equal(columns["event_time"].values, [1, 2, np.nan])
    with pytest.raises(didspec.DataError, match="both as dates"):
        located(frame, {**site, "date": 2008}, design={"time": "day"})


def test_suspect_coordinates():
    site = {"at": [35, -100], "data_loc": ["lat", "lon"]}
    with pytest.raises(didspec.DataError, match="swapped"):
        located(pd.DataFrame({"lat": [-100.0], "lon": [35.0]}), site)
    (caution,) = located(pd.DataFrame({"lat": [35, 0], "lon": [-100, 0]}), site).warnings
    assert caution.code == "failed_geocode"
    assert "(0, 0) on row 2" in caution.text
    frame = pd.DataFrame({"lat": [35.0], "lon": [-80.0], "dist": [1.0]})
    cautions = located(frame, {**site, "data_loc": ["lon", "lat"]}).warnings
    assert [caution.code for caution in cautions] == ["swapped_coordinates", "site_column_clash"]
