"""A scan gives what reading the whole table gives."""

import os

import numpy as np
import pandas as pd
import pytest

import didspec
from didspec.data import pieces
from didspec.errors import DataError
from didspec.execution import memory, scan, screening


@pytest.fixture
def scanning(monkeypatch):
    def switch_on():
        monkeypatch.setattr(scan, "FEWEST_ROWS", 0)
        monkeypatch.setattr(screening, "FIRST_ROWS", 10)
        monkeypatch.setattr(pieces, "BATCH_ROWS", 700)
        monkeypatch.setattr(pieces, "BATCH_BYTES", 90_000)

    return switch_on


def country(seed=0, rows=5_000):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {
            "price": rng.lognormal(12, 0.3, rows),
            "east": rng.uniform(1, 9, rows),
            "north": rng.uniform(1, 9, rows),
            "sold": (np.datetime64("2010-01-01") + rng.integers(0, 2_000, rows)).astype(str),
            "zip": [f"{code:05d}" for code in np.sort(rng.integers(9_990, 10_020, rows))],
            "kind": rng.choice(["flat", "house", "lot"], rows),
            "w": rng.integers(0, 9, rows),
            "remark": rng.choice(["plain", 'two\nlines, "quoted"'], rows, p=[0.999, 0.001]),
        }
    )
    for name in ("price", "kind", "east"):
        frame.loc[rng.random(rows) < 0.02, name] = None
    return frame


def save(frame, folder, form):
    if form == "csv":
        frame.to_csv(folder / "sales.csv", index=False)
    elif form == "parquet":
        frame.astype({"kind": "category"}).to_parquet(
            folder / "sales.parquet", row_group_size=1_000
        )
    elif form == "folder":
        frame.assign(w=frame.w.astype(str)).to_parquet(
            folder / "sales.folder", partition_cols=["w"]
        )
    else:
        for at in range(2):
            frame[at::2].to_csv(folder / f"sales{at}.csv", index=False)
    return str(folder / ("sales*.csv" if form == "pattern" else f"sales.{form}"))


def study(folder, data, **changes):
    sites = pd.DataFrame(
        {
            "east": [3, 7, 5],
            "north": [3, 6, 8],
            "opened": ["2012-01-01", "2013-06-01", "2012-09-09"],
        }
    )
    sites.to_csv(folder / "sites.csv", index=False)
    pd.DataFrame({"zip": range(9_995, 10_014), "income": np.arange(19) % 7}).to_csv(
        folder / "zips.csv", index=False
    )
    spec = {
        "data": data,
        "join": [{"path": str(folder / "zips.csv"), "by": "zip"}],
        "sites": {
            "path": str(folder / "sites.csv"),
            "loc": ["east", "north"],
            "distance_unit": "planar",
            "date": "opened",
        },
        "derive": {"y": "log(price)"},
        "design": {"time": "sold"},
        "models": {
            "near": {"formula": "y ~ rings(dist, 0.5, 1) + income", "where": 'kind != "lot"'},
            "wide": {
                "formula": "y ~ rings(dist, 0.7, 1.2, method=pooled)",
                "by": "kind",
                "design": {"weights": "w"},
            },
            "plain": {
                "formula": "y ~ did(post)",
                "where": 'north < 2 and sold >= date("2011-05-01")',
            },
        },
    }
    return didspec.load({**spec, **changes})


def stored(plan, folder, **how):
    plan.run(**how).write(folder)
    return (folder / "results.json").read_text("utf-8")


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("form", ["csv", "parquet", "folder", "pattern"])
def test_results_are_identical_however_the_data_are_read(tmp_path, scanning, form, seed):
    plan = study(tmp_path, save(country(seed), tmp_path, form))
    whole = stored(plan, tmp_path / "whole")
    scanning()
    assert "only counted" in plan.explain()
    assert len(scan.open_data(plan.compiled).table) < 3_500
    assert stored(plan, tmp_path / "scanned") == whole


def test_workers_scan_the_pieces(tmp_path, scanning):
    plan = study(tmp_path, save(country(), tmp_path, "csv"))
    whole = stored(plan, tmp_path / "whole")
    scanning()
    assert stored(plan, tmp_path / "scanned", jobs=2) == whole


def test_a_step_that_looks_across_rows_holds_them_all(tmp_path, scanning):
    plan = study(
        tmp_path, save(country(), tmp_path, "parquet"), derive={"y": "price / mean(price, by=zip)"}
    )
    whole = stored(plan, tmp_path / "whole")
    scanning()
    assert "All rows are held, because a step looks across rows" in " ".join(plan.explain().split())
    assert stored(plan, tmp_path / "scanned") == whole


def test_pieces_that_would_read_a_column_differently_are_not_trusted(tmp_path, scanning):
    frame = country().assign(size=lambda f: np.where(f.index < 4_000, "1.500", "1.250,5"))
    plan = study(
        tmp_path,
        save(frame, tmp_path, "csv"),
        models={"m": "y ~ rings(dist, 0.5, 1)"},
        where="size > 1000",
    )
    whole = stored(plan, tmp_path / "whole")
    scanning()
    assert "All rows are held" in plan.explain()
    assert stored(plan, tmp_path / "scanned") == whole


def test_a_damaged_piece_is_an_error(tmp_path, scanning):
    path = save(country(), tmp_path, "parquet")
    plan = study(tmp_path, path)
    with open(path, "r+b") as file:
        file.seek(os.path.getsize(path) // 3)
        file.write(b"\xff" * 50_000)
    scanning()
    with pytest.raises(DataError, match="cannot read"):
        plan.run()


def test_a_file_that_changes_is_an_error(tmp_path, scanning, monkeypatch):
    path = save(country(), tmp_path, "csv")
    plan = study(tmp_path, path)
    screen = screening.screen

    def touch_and_screen(*given):
        os.utime(path, (1, 1))
        return screen(*given)

    monkeypatch.setattr(screening, "screen", touch_and_screen)
    scanning()
    with pytest.raises(DataError, match="changed while it was being read"):
        plan.run()


def test_rows_that_cannot_fit_are_refused_in_time(tmp_path, scanning, monkeypatch):
    plan = study(tmp_path, save(country(), tmp_path, "parquet"))
    scanning()
    monkeypatch.setattr(memory, "available_bytes", lambda: 100_000)
    with pytest.raises(DataError, match="GB is free"):
        plan.run()


def test_the_rows_used_keep_their_positions_and_an_absent_role_is_passed_over(tmp_path, scanning):
    frame = country()
    path = save(frame, tmp_path, "csv")
    scanning()
    plan = didspec.load(
        {
            "data": path,
            "design": {"unit": "owner"},
            "where": "north < 2",
            "formula": "price ~ did(w)",
        }
    )
    assert "only counted" in " ".join(plan.explain().split())
    assert list(plan.run()["model"].rows) == list(
        frame.index[(frame.north < 2) & frame.price.notna()]
    )


def test_small_row_groups_are_not_held_whole(tmp_path, monkeypatch):
    monkeypatch.setattr(scan, "FEWEST_ROWS", 0)
    path = save(country(rows=30_000), tmp_path, "parquet")
    plan = didspec.load({"data": path, "where": "north < 2", "formula": "price ~ did(w) + kind"})
    assert len(scan.open_data(plan.compiled).table) < 10_000
