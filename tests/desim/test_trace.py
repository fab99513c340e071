import json

import pytest

import desim


class Sale(desim.Event):
    shop: str
    items: int
    price: float
    member: bool


class Closed(desim.Event):
    pass


class Unused(desim.Event):
    size: float


def shop(sim, x):
    for number in range(25):
        yield sim.timeout(1)
        sim.emit(Sale(f"6170.{number}0", number, 2, number % 2 == 0))
    sim.emit(Closed())


@pytest.fixture
def trace():
    return desim.simulate(shop, [1.5])


def test_columns_are_typed_and_in_order(trace):
    sales = trace[Sale]
    assert sales.time.tolist() == list(range(1, 26))
    assert [sales[name].dtype.kind for name in ("shop", "items", "price", "member")] == [*"Oifb"]
    assert sales[sales.member].items.sum() == sum(range(0, 25, 2))
    assert trace.to_pandas()["Sale"].shape == (25, 5)
    assert (len(trace[Closed]), len(trace[Unused].size), len(trace.after(21)[Sale])) == (1, 0, 5)


def test_an_int_annotation_does_not_cut_a_fraction():
    assert desim.Table.from_rows(Sale, [0.0, "", 2.5, 1, True]).items.tolist() == [2.5]


def test_a_type_that_was_not_recorded_is_an_error_and_not_an_empty_table():
    recorder = desim.Recorder(Sale, warmup=24)
    desim.simulate(shop, observers=[recorder])
    assert len(recorder.trace[Sale]) == 2
    with pytest.raises(desim.InputError, match="Closed was not recorded"):
        recorder.trace[Closed]


def test_a_saved_trace_comes_back_whole(trace, tmp_path):
    for _ in range(2):
        trace.save(tmp_path / "day")
    loaded = desim.Trace.load(tmp_path / "day")
    assert loaded == trace != trace.after(2)
    assert (loaded.x.tolist(), loaded.end, loaded[Sale].shop[1]) == ([1.5], 25, "6170.10")
    assert [path.name for path in tmp_path.iterdir()] == ["day"]


def test_streaming_gives_the_same_trace(trace, tmp_path):
    with desim.ParquetRecorder(tmp_path / "day", rows=4) as recorder:
        sim = desim.Simulation(observers=[recorder])
        sim.process(shop(sim, ()))
        sim.run()
    assert recorder.trace == trace


def test_saving_never_destroys_other_files_or_an_earlier_trace(trace, tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(desim.InputError, match="something other than a trace"):
        trace.save(tmp_path)
    trace.save(tmp_path / "day")
    odd = desim.Trace({"Sale": desim.Table.from_rows(Sale, [0.0, object(), 1, 1, True])})
    with pytest.raises(desim.InputError, match="Parquet cannot"):
        odd.save(tmp_path / "day")
    assert desim.Trace.load(tmp_path / "day") == trace


def test_a_later_format_is_refused(trace, tmp_path):
    trace.save(tmp_path / "day")
    manifest = tmp_path / "day" / "trace.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"format_version": 99}))
    with pytest.raises(desim.InputError, match="format version 99"):
        desim.Trace.load(tmp_path / "day")
