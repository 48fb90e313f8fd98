"""Files are placed with the servers, hold space in the ledger, and never move."""

import pytest

from tests.support.documents import database, racks, with_san
from tests.support.site import faults_of, placement_of


def device_of(placement):
    (file,) = placement["files"]
    return file["device"]


def test_device_space_is_reserved_and_released(site):
    dc = site(with_san(racks(4), small=100, large=300))
    first, second = dc.hold(database(250)), dc.hold(database(100))
    assert (device_of(first), device_of(second)) == ("large", "small")
    assert [(row["reserved_gb"], row["remaining_gb"]) for row in dc.rows("devices")] == [(100, 0), (250, 50)]
    assert dc.capacity()["reserved_mbps"] == {"lan": 0, "san": 400}

    refused = dc.place(database(51))
    assert [(c["kind"], c["short_by"]) for c in refused["explanation"]["causes"]] == [("storage", 1)]
    dc.release(first)
    assert device_of(dc.hold(database(300))) == "large"


def test_a_file_goes_where_the_san_has_bandwidth(site):
    dc = site(with_san(racks(3), mbps=100, one=1000, other=1000))
    assert {device_of(dc.hold(database(read_mbps=60))) for _ in range(2)} == {"one", "other"}
    assert dc.place(database(read_mbps=60))["status"] == "infeasible"


def test_data_never_moves_in_a_change(site):
    dc = site(with_san(racks(2), small=100, large=1000))
    placement = dc.hold(database(50, device="small"))
    assert device_of(placement_of(dc.change(placement, applications=[database(100)], max_moves=None))) == "small"
    assert dc.change(placement, applications=[database(101)], max_moves=None)["status"] == "infeasible"

    moved = {"applications": [database(100, device="large")]}
    faults = faults_of(dc.client.post(f"/v1/placements/{placement['id']}/changes", json=moved))
    assert "data never moves" in faults["/applications/0/files/0/device"]
    assert (dc.usage()["small"], "large" in dc.usage()) == (100, False)


@pytest.mark.parametrize("device", [None, "array"])
def test_files_whose_sum_passes_64_bits_do_not_fit(rig_site, device):
    dc = rig_site(with_san(racks(1), array=10**12))
    files = [{"name": f"f{number}", "size_gb": 10**12, "device": device} for number in range(9300)]
    job = dc.place(database() | {"files": files, "io": []})
    causes = [(cause["device"], cause["short_by"]) for cause in job["explanation"]["causes"]]
    assert (job["status"], causes) == ("infeasible", [("array", 9299 * 10**12)])
