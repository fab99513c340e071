import numpy as np
import pandas as pd
import pytest

from desim.errors import InputError
from desim.io import ReadOptions
from desim.models.bikeshare.files import read_stations, read_status, read_trips
from desim.models.bikeshare.records import Stations


@pytest.mark.parametrize(
    ("trips", "stations", "field"),
    [
        ("nyc/trips-2017-04-18.csv", "nyc", "station_id"),
        ("jersey_city/JC-201912-citibike-tripdata.csv", "jersey_city", "station_id"),
        ("jersey_city/JC-202103-citibike-tripdata.csv", "jersey_city", "short_name"),
        ("edinburgh/202106.csv", "edinburgh", "station_id"),
        ("bay_area/trips.csv.gz", "bay_area", "station_id"),
        ("formats/niceride_2012.csv", "formats/niceride_2012_stations.csv", "station_id"),
        ("formats/hubway_201501.csv", "formats/bluebikes_stations_2021.csv", "name"),
        (
            "formats/citibike_nyc_202409.csv",
            "gbfs/citibike_2025-04-07_v2.3_station_information.json",
            "short_name",
        ),
    ],
)
def test_each_city_joins_and_every_row_is_accounted_for(shared_data, trips, stations, field):
    path = shared_data / "bikes" / trips
    options = ReadOptions(timezone="Europe/London" if "edinburgh" in trips else None)
    read = read_trips(path, read_stations(shared_data / "bikes" / stations), options)
    assert len(read) + read.dropped.total() == len(pd.read_csv(path, usecols=[0]))
    assert f"the stations' {field}" in read.notes[0]
    assert 300 < np.median(read.seconds) < 1500


@pytest.mark.parametrize(
    ("name", "month"),
    [
        ("bluebikes_201805_5rows", "2018-05"),
        ("bluebikes_202401_5rows", "2024-01"),
        ("capitalbikeshare_201701", "2017-01"),
        ("citibike_nyc_201510_mdY", "2015-10"),
        ("citibike_nyc_201612_titlecase", "2016-12"),
        ("hubway_2012", "2012-11"),
        ("hubway_201501", "2015-01"),
        ("london_201601", "2016-01"),
        ("metro_la_2017Q1", "2017-01"),
    ],
)
def test_each_layout_gives_its_month(shared_data, name, month):
    path = shared_data / "bikes" / "formats" / f"{name}.csv"
    table = pd.read_csv(path, dtype=str).filter(regex="(?i)station.(id|number)")
    ids = np.unique(table.to_numpy(str))
    stations = Stations(ids, ids, *np.zeros((3, len(ids))), ids)
    options = None
    if "mdY" in name:  # Its one date is 10/1/2015.
        with pytest.raises(InputError, match="date_order="):
            read_trips(path, stations)
        options = ReadOptions(date_order="mdy")
    trips = read_trips(path, stations, options)
    assert set(trips.starts.astype("datetime64[M]").astype(str)) == {month}
    assert 300 < np.median(trips.seconds) < 1500


@pytest.mark.parametrize("stem", ["jersey_city/", "gbfs/fixture_v2.3_", "gbfs/fixture_v3.0_"])
def test_status_of_each_gbfs_version(shared_data, stem):
    stations = read_stations(shared_data / "bikes" / f"{stem}station_information.json")
    path = shared_data / "bikes" / f"{stem}station_status.json"
    listed = pd.DataFrame(pd.read_json(path)["data"]["stations"])
    status = read_status(path, stations)
    bikes = listed.filter(regex="num_(bikes|vehicles)_available").iloc[:, 0]
    expected = dict(zip(listed["station_id"], bikes, strict=True))
    assert dict(zip(stations.ids[status.stations], status.bikes, strict=True)) == expected
